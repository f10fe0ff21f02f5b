//! Freeing: nothing is dropped while an attempt that has seen it runs, and everything is in the end.

use std::cell::Cell;
use std::time::Duration;

use hytm::Path::{Hardware, Optimistic, Serial};
use hytm::{TCell, TVar, Tx, TxResult, flush};
use hytm_stm::model::leak;
use loom::cell::UnsafeCell;

use crate::bias::earn_bias;
use crate::harness::{Event, check, on_thread, pass_time, race, reach, run, warm_up};

/// Stands for a value's heap memory, and outlives it so that a late use can be reported.
#[derive(Default)]
struct Memory {
    /// Loom checks that each use comes after the value is made and before it is dropped.
    alive: UnsafeCell<bool>,
    drops: Cell<u32>,
}

// SAFETY: all threads of a model share one system thread.
unsafe impl Sync for Memory {}

impl Memory {
    fn new() -> &'static Self {
        leak(Box::default())
    }

    fn set_alive(&self, alive: bool) {
        // SAFETY: loom checks the access.
        self.alive.with_mut(|place| unsafe { *place = alive });
    }

    fn use_it(&self) {
        // SAFETY: loom checks the access.
        let alive = self.alive.with(|place| unsafe { *place });
        assert!(alive, "a value was dropped while an attempt could see it");
    }

    fn is_freed(&self) -> bool {
        self.drops.get() > 0
    }

    fn assert_freed_by_flush(&self) {
        flush();
        assert_eq!(self.drops.get(), 1);
    }
}

struct Value(&'static Memory);

impl Value {
    fn new(memory: &'static Memory) -> Self {
        memory.set_alive(true);
        Self(memory)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        self.0.set_alive(false);
        self.0.drops.update(|n| n + 1);
    }
}

/// Uses a value after one more step, at which the thread can be preempted.
fn use_later<'t>(tx: &mut Tx<'t>, memory: &Memory, step: &'t TCell<u64>) -> TxResult<()> {
    step.get(tx)?;
    memory.use_it();
    Ok(())
}

/// Returns whether the value that it used was `old`.
fn read(var: &TVar<Value>, old: &Memory) -> bool {
    let step = TCell::new(0);
    run(Optimistic, |tx| {
        let memory = var.read(tx)?.0;
        use_later(tx, memory, &step)?;
        Ok(std::ptr::eq(memory, old))
    })
}

/// Reads a value, drops the handle, and goes on using the value.
fn read_and_let_go(handle: &Cell<Option<TVar<Value>>>, step: &TCell<u64>) {
    run(Optimistic, |tx| {
        let handle = handle.take().expect("nothing conflicts with this block");
        let memory = handle.read(tx)?.0;
        drop(handle);
        use_later(tx, memory, step)
    });
}

fn replace<T: Send + Sync + 'static>(var: &TVar<T>, make: impl Fn() -> T) {
    // Grace periods that nobody waits for are spaced out.
    pass_time(Duration::from_millis(1));
    run(Optimistic, |tx| var.set(tx, make()));
}

/// A variable that a transaction has used, and so bears the stamp of the current era.
fn used_variable(memory: &'static Memory) -> TVar<Value> {
    let var = TVar::new(Value::new(memory));
    read(&var, memory);
    var
}

/// Drops a chain of variables while thread 1 is in an attempt, which asks for a new era.
fn ask_for_an_era() {
    let mut chain = Some(TVar::new(used_variable(Memory::new())));
    on_thread(1, || {
        run(Optimistic, |_| {
            on_thread(0, || drop(chain.take()));
            Ok(())
        });
    });
}

#[test]
fn flush_waits_for_a_reader_of_the_old_value() {
    check(2, &["old", "new", "waited"], || {
        let old = Memory::new();
        let var = TVar::new(Value::new(old));
        warm_up(2);
        let replace_and_flush = || {
            replace(&var, || Value::new(Memory::new()));
            let paused_before = Event::Pause.happened_on(1);
            old.assert_freed_by_flush();
            reach("waited", !paused_before && Event::Pause.happened_on(1));
        };
        let read = || reach(if read(&var, old) { "old" } else { "new" }, true);
        race(&[&read, &replace_and_flush]);
    });
}

/// After `prepare`, thread 1 replaces a value that thread 0 reads, and then looks in on its bag.
fn replace_and_poll(prepare: fn()) {
    check(2, &["freed after use", "held back"], move || {
        let old = Memory::new();
        let (var, other, used) = (TVar::new(Value::new(old)), TVar::new(0), Cell::new(false));
        warm_up(2);
        prepare();
        let write = || {
            replace(&var, || Value::new(Memory::new()));
            replace(&other, || 1);
        };
        race(&[&|| used.set(read(&var, old)), &write]);
        reach("freed after use", used.get() && old.is_freed());
        reach("held back", used.get() && !old.is_freed());
        old.assert_freed_by_flush();
    });
}

#[test]
fn a_grace_period_holds_back_a_replaced_value() {
    replace_and_poll(|| ());
}

#[test]
fn a_period_that_began_before_the_write_does_not_count() {
    let leave_a_period_unfinished = || {
        let var = TVar::new(0);
        run(Optimistic, |_| {
            on_thread(2, || replace(&var, || 1));
            Ok(())
        });
    };
    replace_and_poll(leave_a_period_unfinished);
}

#[test]
fn the_holder_of_the_bias_needs_no_grace_period() {
    check(2, &["freed at once", "held back"], || {
        let old = Memory::new();
        let var = TVar::new(Value::new(old));
        warm_up(2);
        earn_bias();
        let replace = || {
            let path = run(Hardware, |tx| {
                var.set(tx, Value::new(Memory::new()))?;
                Ok(tx.path())
            });
            assert_eq!(old.is_freed(), path == Serial);
            reach(
                if old.is_freed() {
                    "freed at once"
                } else {
                    "held back"
                },
                true,
            );
        };
        race(&[&replace, &|| _ = read(&var, old)]);
        old.assert_freed_by_flush();
    });
}

#[test]
fn the_last_handle_goes_while_an_attempt_has_the_value() {
    check(3, &["freed at once", "held back"], || {
        let (memory, step) = (Memory::new(), TCell::new(0));
        let var = TVar::new(Value::new(memory));
        let handles = [Cell::new(Some(var.clone())), Cell::new(Some(var))];
        warm_up(2);
        let let_go = || {
            handles[1].take();
            reach("freed at once", memory.is_freed());
        };
        race(&[&|| read_and_let_go(&handles[0], &step), &let_go]);
        reach("held back", !memory.is_freed());
        memory.assert_freed_by_flush();
    });
}

#[test]
fn an_era_is_not_safe_before_its_period_ends() {
    check(3, &["freed at once", "held back"], || {
        let (memory, step, other) = (Memory::new(), TCell::new(0), TVar::new(0));
        warm_up(2);
        let var = used_variable(memory);
        let handles = [Cell::new(Some(var.clone())), Cell::new(Some(var))];
        ask_for_an_era();
        let open_era_and_let_go = || {
            replace(&other, || 1);
            handles[1].take();
            reach("freed at once", memory.is_freed());
        };
        race(&[
            &|| read_and_let_go(&handles[0], &step),
            &open_era_and_let_go,
        ]);
        reach("held back", !memory.is_freed());
        memory.assert_freed_by_flush();
    });
}

#[test]
fn a_use_in_the_new_era_keeps_a_variable_from_expiring() {
    check(3, &["expired", "held back"], || {
        let (memory, unused, step) = (Memory::new(), Memory::new(), TCell::new(0));
        warm_up(3);
        let (var, stale) = (
            used_variable(memory),
            Cell::new(Some(used_variable(unused))),
        );
        let handles = [Cell::new(Some(var.clone())), Cell::new(Some(var))];
        ask_for_an_era();
        flush();
        let let_go = || {
            handles[1].take();
            stale.take();
        };
        // With a bystander in an attempt throughout, only the stamp can free a variable.
        on_thread(2, || {
            run(Optimistic, |_| {
                race(&[&|| read_and_let_go(&handles[0], &step), &let_go]);
                Ok(())
            });
        });
        reach("expired", unused.is_freed());
        reach("held back", !memory.is_freed());
        memory.assert_freed_by_flush();
    });
}
