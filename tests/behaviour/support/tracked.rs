//! Values that report what becomes of them.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

/// Knows which of its values are alive, and fails the test when one is dropped twice.
#[derive(Clone, Default)]
pub struct Census(Arc<Mutex<Register>>);

#[derive(Default)]
struct Register {
    made: u64,
    alive: HashSet<u64>,
}

impl Census {
    pub fn track(&self, value: u64) -> Tracked {
        let mut register = self.0.lock().unwrap();
        register.made += 1;
        let (id, census) = (register.made, self.clone());
        register.alive.insert(id);
        Tracked { value, id, census }
    }

    pub fn alive(&self) -> usize {
        self.0.lock().unwrap().alive.len()
    }

    /// The value inside `tracked`, which must not have been dropped.
    #[track_caller]
    pub fn inspect(&self, tracked: &Tracked) -> u64 {
        let alive = self.0.lock().unwrap().alive.contains(&tracked.id);
        assert!(alive, "a borrowed value was dropped");
        tracked.value
    }
}

pub struct Tracked {
    value: u64,
    id: u64,
    census: Census,
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let alive = self.census.0.lock().unwrap().alive.remove(&self.id);
        assert!(alive, "a value was dropped twice");
    }
}

/// Records the order in which actions run.
#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Vec<&'static str>>>);

impl Journal {
    /// An action that records `entry`.
    pub fn note(&self, entry: &'static str) -> impl FnOnce() + use<> {
        let journal = self.clone();
        move || journal.0.lock().unwrap().push(entry)
    }

    pub fn take(&self) -> Vec<&'static str> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}
