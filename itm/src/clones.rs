//! The instrumented clones of functions that blocks call through pointers.

use std::cell::Cell;

use hytm_stm::sync::Ordering::{Acquire, Release};
use hytm_stm::sync::{AtomicU64, Mutex, Padded};

use crate::abi::fatal;
use crate::context::Context;

const CACHED: usize = 256;

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Entry {
    original: usize,
    clone: usize,
}

/// A sorted copy of each loaded object's table, with the address of the table itself.
static TABLES: Mutex<Vec<(usize, Vec<Entry>)>> = Mutex::new(Vec::new());
/// Goes up when the tables change.
static GENERATION: Padded<AtomicU64> = Padded(AtomicU64::new(1));

/// A thread's recent look-ups, each with the generation in which it was made.
pub(crate) struct Cache([Cell<(u64, Entry)>; CACHED]);

impl Default for Cache {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Cell::default()))
    }
}

/// The clone of `original`, or 0.
#[inline]
fn find(original: usize) -> usize {
    let Some(context) = Context::current() else {
        return search(original);
    };
    let slot = &context.clones.0[(original ^ (original >> 4)) % CACHED];
    // Pairs with the Release in `edit`.
    let generation = GENERATION.load(Acquire);
    let (made, cached) = slot.get();
    if made == generation && cached.original == original {
        return cached.clone;
    }
    let clone = search(original);
    slot.set((generation, Entry { original, clone }));
    clone
}

#[cold]
fn search(original: usize) -> usize {
    let found = TABLES.lock().iter().find_map(|(_, entries)| {
        let index = entries.binary_search_by_key(&original, |entry| entry.original);
        Some(entries[index.ok()?].clone)
    });
    found.unwrap_or(0)
}

fn edit(change: impl FnOnce(&mut Vec<(usize, Vec<Entry>)>)) {
    change(&mut TABLES.lock());
    GENERATION.fetch_add(1, Release);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn _ITM_registerTMCloneTable(table: *const Entry, length: usize) {
    if length > 0 {
        // SAFETY: the startup code passes its object's table.
        let mut entries = unsafe { std::slice::from_raw_parts(table, length) }.to_vec();
        entries.sort_unstable_by_key(|entry| entry.original);
        edit(|tables| tables.push((table.addr(), entries)));
    }
}

#[unsafe(no_mangle)]
extern "C" fn _ITM_deregisterTMCloneTable(table: *const Entry) {
    edit(|tables| tables.retain(|&(address, _)| address != table.addr()));
}

#[unsafe(no_mangle)]
extern "C" fn _ITM_getTMCloneSafe(function: usize) -> usize {
    match find(function) {
        0 => fatal!(
            "the function at {function:#x} was called through a transaction_safe pointer, \
             but has no transactional clone"
        ),
        clone => clone,
    }
}

#[unsafe(no_mangle)]
extern "C" fn _ITM_getTMCloneOrIrrevocable(function: usize) -> usize {
    match find(function) {
        0 => {
            Context::inside("_ITM_getTMCloneOrIrrevocable").become_irrevocable();
            function
        }
        clone => clone,
    }
}
