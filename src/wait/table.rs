//! Where writers find sleepers: by address for software, in one list for hardware.

use std::collections::BTreeMap;
use std::sync::Arc;

use hytm_fallback::SoftwarePin;
use hytm_stm::sync::Ordering::Relaxed;
use hytm_stm::sync::{AtomicU64, AtomicUsize, Mutex, Padded, threshold};
use hytm_stm::{Conflict, Image, Location, Transaction, global};

use super::request::{Source, WatchList};
use super::waiter::Waiter;
use crate::context::Context;

/// A model has one, so that its steps do not depend on addresses.
const BUCKETS: usize = threshold(64, 1);
/// With more sleepers than this, probing them all after each hardware commit costs more than the STM.
const MOST_PROBED: usize = 64;

struct Entry {
    waiter: Arc<Waiter>,
    seen: Image,
    is_var: bool,
}

/// Entries by the variable's address, then by the registration's number.
type Bucket = Mutex<BTreeMap<(usize, u64), Entry>>;

global! {
    static TABLE: [Padded<Bucket>; BUCKETS] =
        [const { Padded(Mutex::new(BTreeMap::new())) }; BUCKETS];
}

global! {
    static PROBED: Mutex<BTreeMap<u64, Arc<Waiter>>> = Mutex::new(BTreeMap::new());
}

global! {
    /// The length of `PROBED`.
    static SLEEPERS: Padded<AtomicUsize> = Padded(AtomicUsize::new(0));
}

global! {
    static REGISTRATIONS: AtomicU64 = AtomicU64::new(0);
}

fn bucket(address: usize) -> &'static Bucket {
    let hash = (address as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
    &TABLE[hash as usize % TABLE.len()]
}

/// Whether a hardware commit has to look at sleepers. They register in another phase, so the gate
/// orders this load after them.
#[inline(always)]
pub(crate) fn has_sleepers() -> bool {
    SLEEPERS.load(Relaxed) != 0
}

/// The sleepers that a hardware commit has to look at.
pub(super) fn probed() -> Vec<Arc<Waiter>> {
    PROBED.lock().values().cloned().collect()
}

/// The sleepers whose values a validated software attempt has changed (invariant 2).
#[inline]
pub(crate) fn written_under(stm: &Transaction) -> Vec<Arc<Waiter>> {
    let mut changed = Vec::new();
    while let Some(location) = stm.pop_watched() {
        // SAFETY: the attempt wrote the variable, and has not ended.
        unsafe { compare(location, &mut changed) };
    }
    changed
}

/// # Safety
///
/// The running attempt has opened the variable for writing.
#[cold]
unsafe fn compare(location: Location, changed: &mut Vec<Arc<Waiter>>) {
    let address = location.address();
    let bucket = bucket(address).lock();
    let mut is_watched = false;
    for (_, entry) in bucket.range((address, 0)..=(address, u64::MAX)) {
        // One that has been woken may wait long for a core, and must not slow writers down meanwhile.
        let is_asleep = !entry.waiter.is_woken();
        is_watched |= is_asleep;
        // SAFETY: the caller's promise.
        if !is_asleep || !unsafe { location.matches(&entry.seen) } {
            if entry.is_var {
                entry.waiter.mark_stale();
            }
            if is_asleep {
                changed.push(Arc::clone(&entry.waiter));
            }
        }
    }
    if !is_watched {
        // SAFETY: the caller's promise. Marks are set under the bucket's lock too.
        unsafe { location.record() }.unwatch();
    }
}

/// A sleeper's published values. Dropping it withdraws them, and touches no watched variable.
pub(super) struct Registration {
    number: u64,
    pub watches: Vec<(Source, Image)>,
    /// Whether invariant 3 holds for these variables.
    pub can_probe: bool,
    listed: bool,
    _pin: Option<SoftwarePin>,
}

impl Registration {
    /// Publishes the values that the running attempt has read (invariant 1).
    ///
    /// # Safety
    ///
    /// The running software attempt has read every variable in `list`, and has undone its writes.
    pub unsafe fn publish(
        stm: &Transaction,
        waiter: &Arc<Waiter>,
        list: WatchList,
    ) -> Result<Self, Conflict> {
        let number = REGISTRATIONS.fetch_add(1, Relaxed);
        // A task can be leaked, which ends its borrows. A cell may lie in a value that the rollback
        // is about to free, or in a room that only this attempt's loan keeps from being overwritten.
        let addresses = list.sources.iter().map(|source| source.location.address());
        let is_in_room = stm.has_borrowed_any(addresses);
        let cells_stay = list.is_closed && !waiter.is_task() && !stm.has_allocated() && !is_in_room;
        let can_probe = cells_stay || list.sources.iter().all(|source| source.anchor.is_some());
        let watch = |source: Source| {
            let (location, address) = (source.location, source.location.address());
            let mut bucket = bucket(address).lock();
            // SAFETY: the attempt keeps what it has read alive. Validation vouches for the image.
            let seen = unsafe {
                stm.watch(location.record());
                location.image()
            };
            let entry = Entry {
                waiter: Arc::clone(waiter),
                seen: seen.clone(),
                is_var: source.is_boxed,
            };
            bucket.insert((address, number), entry);
            (source, seen)
        };
        let mut registration = Self {
            number,
            watches: list.sources.into_iter().map(watch).collect(),
            can_probe,
            listed: false,
            _pin: None,
        };
        if hytm_htm::support().is_usable() {
            let mut probed = PROBED.lock();
            registration.listed = can_probe && probed.len() < MOST_PROBED;
            if registration.listed {
                probed.insert(number, Arc::clone(waiter));
                SLEEPERS.store(probed.len(), Relaxed);
            } else {
                registration._pin = Some(SoftwarePin::take());
            }
        }
        stm.validate_reads().map(|()| registration)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        for (source, _) in &self.watches {
            let address = source.location.address();
            // Dropped after the lock, as the entry may hold the last reference to its waiter.
            let _entry = bucket(address).lock().remove(&(address, self.number));
        }
        if self.listed {
            let mut probed = PROBED.lock();
            probed.remove(&self.number);
            SLEEPERS.store(probed.len(), Relaxed);
        }
        // The caller may owe wake-ups and commit actions, and a destructor may block or panic.
        let watches = std::mem::take(&mut self.watches);
        Context::current().stm().drop_quietly(watches);
    }
}
