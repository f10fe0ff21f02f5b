//! A least-recently-used cache made of two maps, which every block sees in step.

use std::thread;

use hytm::collections::{TBTreeMap, THashMap};
use hytm::{TVar, Tx, TxResult, atomically};

const CAPACITY: usize = 32;

#[derive(Default)]
struct Cache {
    /// Each key's value, and when it was last used.
    entries: THashMap<u32, (String, u64)>,
    by_age: TBTreeMap<u64, u32>,
    clock: TVar<u64>,
}

impl Cache {
    fn get(&self, tx: &mut Tx, key: u32) -> TxResult<Option<String>> {
        let Some((value, _)) = self.entries.get(tx, &key)? else {
            return Ok(None);
        };
        self.put(tx, key, &value)?;
        Ok(Some(value))
    }

    fn put(&self, tx: &mut Tx, key: u32, value: &str) -> TxResult<()> {
        self.clock.update(tx, |time| time + 1)?;
        let now = self.clock.get(tx)?;
        self.by_age.insert(tx, now, key)?;
        if let Some((_, used)) = self.entries.insert(tx, key, (value.into(), now))? {
            self.by_age.remove(tx, &used)?;
        } else if self.entries.len(tx)? > CAPACITY
            && let Some((_, oldest)) = self.by_age.pop_first(tx)?
        {
            self.entries.remove(tx, &oldest)?;
        }
        Ok(())
    }
}

fn main() {
    let cache = &Cache::default();
    atomically(|tx| cache.put(tx, 0, "favourite"));

    thread::scope(|threads| {
        for first in [1, 1_001, 2_001] {
            threads.spawn(move || {
                for key in first..first + 1_000 {
                    atomically(|tx| cache.put(tx, key, &key.to_string()));
                    // Constant use keeps it from being evicted.
                    let favourite = atomically(|tx| cache.get(tx, 0));
                    assert_eq!(favourite.as_deref(), Some("favourite"));
                }
            });
        }
    });
    let sizes = atomically(|tx| Ok([cache.entries.len(tx)?, cache.by_age.len(tx)?]));
    assert_eq!(sizes, [CAPACITY; 2]);
    assert_eq!(atomically(|tx| cache.get(tx, 1)), None);
    println!("3,000 keys passed through a cache of {CAPACITY}");
}
