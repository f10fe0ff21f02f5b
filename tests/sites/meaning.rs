//! `atomic!` means what `atomically` means: the same text gives the same value, writes and effects.

use std::cell::RefCell;
use std::fmt::Debug;
use std::ops::{Deref, Index};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::thread;

use hytm::{Path, Scope, Settings, TCell, TVar, Tx, TxResult, atomic, atomically};

use crate::support::{SOFTWARE_PATHS, asleep, fail, in_parallel, isolated, stall};

static A: TCell<u64> = TCell::new(0);
static B: TCell<u64> = TCell::new(0);

thread_local!(static EFFECTS: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });

fn effect(name: &'static str) {
    EFFECTS.with_borrow_mut(|effects| effects.push(name));
}

fn on_each_path(test: impl Fn()) {
    isolated(|| {
        for start in SOFTWARE_PATHS {
            let mut settings = Settings::current();
            settings.start = start;
            hytm::configure(settings);
            test();
            assert!(hytm::stats().commits(start) > 0);
        }
    });
}

/// All that can be seen of `run`, which gets two cells that hold 1 and 2, as `A` and `B` do.
fn observe<R: Debug>(run: impl FnOnce(&TCell<u64>, &TCell<u64>) -> R) -> String {
    let (a, b) = (TCell::new(1), TCell::new(2));
    A.store(1);
    B.store(2);
    let value = catch_unwind(AssertUnwindSafe(|| run(&a, &b))).ok();
    let cells = [&a, &b, &A, &B].map(TCell::load);
    format!("{value:?} {cells:?} {:?}", EFFECTS.take())
}

/// Runs a block both ways, each after its own copy of the set-up, and expects this outcome.
macro_rules! both {
    ($a:ident, $b:ident, { $($set_up:tt)* }, $body:expr, $expected:expr) => {
        assert_eq!(observe(|$a, $b| { $($set_up)* atomically($body) }), $expected);
        assert_eq!(observe(|$a, $b| { $($set_up)* atomic!($body) }), $expected);
    };
}

#[test]
#[allow(non_snake_case, reason = "locals that look like statics")]
fn shadowing_changes_nothing() {
    on_each_path(|| {
        both!(
            a,
            b,
            {},
            |tx| {
                let n = a.get(tx)?;
                let a = b;
                a.set(tx, n + 10)
            },
            "Some(()) [1, 11, 1, 2] []"
        );
        both!(
            a,
            b,
            {},
            |tx| {
                let C = b;
                let n = a.get(tx)?;
                C.set(tx, n)
            },
            "Some(()) [1, 1, 1, 2] []"
        );
        both!(
            _a,
            _b,
            {},
            |tx| {
                use self::B as A;
                static INNER: TCell<u64> = TCell::new(0);
                INNER.set(tx, 1)?;
                A.set(tx, 7)
            },
            "Some(()) [1, 2, 1, 7] []"
        );
        both!(
            _a,
            _b,
            {
                let mut map = std::collections::HashMap::from([(0, 5)]);
            },
            |tx| {
                B.set(tx, 3)?;
                let tx = &0;
                Ok(map.get(tx).copied().zip(map.insert(1, 1)))
            },
            "Some(None) [1, 2, 1, 3] []"
        );
    });
}

#[test]
fn early_returns_loops_and_panics_change_nothing() {
    on_each_path(|| {
        both!(
            a,
            _b,
            {},
            |tx| {
                let n = a.get(tx)?;
                if n == 1 {
                    return Ok("early");
                }
                a.set(tx, 0)?;
                A.set(tx, 0).map(|()| "late")
            },
            "Some(\"early\") [1, 2, 1, 2] []"
        );
        both!(
            a,
            b,
            {
                let cells = [a, b];
            },
            |tx| {
                let mut i = 0;
                for _ in 0..3 {
                    let n = cells[i].get(tx)?;
                    i = 1 - i;
                    let m = cells[i].get(tx)?;
                    cells[i].set(tx, n + m)?;
                    A.update(tx, |sum| sum + n)?;
                }
                Ok(i)
            },
            "Some(1) [4, 7, 9, 2] []"
        );
        both!(
            a,
            b,
            {},
            |tx| {
                let n = a.get(tx)?;
                b.set(tx, 9)?;
                effect("before");
                (n == 1).then(fail::<()>);
                a.set(tx, 9)?;
                A.set(tx, 9)
            },
            "None [1, 2, 1, 2] [\"before\"]"
        );
        both!(
            a,
            _b,
            {},
            |tx| {
                let n = a.get(tx)?;
                let inner = tx.nested(|tx| {
                    a.set(tx, 50)?;
                    A.set(tx, 50)?;
                    tx.abort::<(), _>("no")
                })?;
                let m = a.get(tx)?;
                a.set(tx, n + m)?;
                A.update(tx, |n| n + 2).map(|()| inner)
            },
            "Some(Err(\"no\")) [2, 2, 3, 2] []"
        );
    });
}

/// Has the methods of a variable, and is none.
struct Impostor(u64);

impl Impostor {
    fn get(&mut self, _: &Tx) -> TxResult<String> {
        effect("get");
        self.0 += 1;
        Ok(self.0.to_string())
    }

    fn set(&self, _: &mut Tx, _: u64) -> TxResult<()> {
        effect("set");
        Ok(())
    }
}

impl Drop for Impostor {
    fn drop(&mut self) {
        effect("drop");
    }
}

/// Method lookup finds this on an `Arc` before it finds the cell's own.
trait Doubled {
    fn get<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<u64>;
}

impl Doubled for Arc<TCell<u64>> {
    fn get<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<u64> {
        Ok(2 * TCell::get(self, tx)?)
    }
}

#[test]
fn methods_of_the_same_name_on_other_types_run_as_written() {
    const FRESH: Impostor = Impostor(0);
    on_each_path(|| {
        both!(
            _a,
            _b,
            {
                let mut other = Impostor(4);
            },
            |tx| {
                let text = other.get(tx)?;
                other.set(tx, 0).map(|()| text)
            },
            r#"Some("5") [1, 2, 1, 2] ["get", "set", "drop"]"#
        );
        both!(
            _a,
            _b,
            {},
            |tx| FRESH.set(tx, 0),
            r#"Some(()) [1, 2, 1, 2] ["set", "drop"]"#
        );
        both!(
            _a,
            _b,
            {
                let shared = Arc::new(TCell::new(21));
            },
            |tx| {
                let n = shared.get(tx)?;
                shared.set(tx, n).map(|()| n)
            },
            "Some(42) [1, 2, 1, 2] []"
        );
    });
}

struct Fields {
    cell: &'static TCell<u64>,
}

/// Leads to `A` through code that can be observed.
struct Detour;

impl Deref for Detour {
    type Target = Fields;

    fn deref(&self) -> &Fields {
        effect("deref");
        static FIELDS: Fields = Fields { cell: &A };
        &FIELDS
    }
}

impl Index<usize> for Detour {
    type Output = TCell<u64>;

    fn index(&self, _: usize) -> &TCell<u64> {
        effect("index");
        &A
    }
}

#[test]
fn code_on_the_way_to_a_variable_runs_as_often_and_as_late() {
    struct Dropped(&'static TCell<u64>, #[allow(dead_code)] Impostor);
    static DETOUR: Detour = Detour;
    static LAZY_DETOUR: LazyLock<Detour> = LazyLock::new(|| Detour);
    const DROPPED: Dropped = Dropped(&B, Impostor(0));
    on_each_path(|| {
        both!(
            _a,
            _b,
            {
                let detour = Detour;
            },
            |tx| {
                let n = detour.cell.get(tx)? + detour[0].get(tx)?;
                detour[0].set(tx, 0)?;
                detour.cell.set(tx, n)
            },
            r#"Some(()) [1, 2, 2, 2] ["deref", "index", "index", "deref"]"#
        );
        both!(
            _a,
            _b,
            {},
            |tx| {
                effect("first");
                DETOUR.cell.set(tx, 5)?;
                LAZY_DETOUR.cell.set(tx, 6)?;
                DROPPED.0.set(tx, 7)
            },
            r#"Some(()) [1, 2, 6, 7] ["first", "deref", "deref", "drop"]"#
        );
    });
}

#[test]
fn every_form_of_body_is_accepted() {
    fn named(tx: &mut Scope) -> TxResult<u64> {
        A.replace(tx, 3)
    }
    fn generic<T: Clone + Send + Sync + 'static>(var: &TVar<T>) -> T {
        atomic!(|tx| {
            let value = var.get(tx)?;
            var.set(tx, value.clone()).map(|()| value)
        })
    }
    const SWAPPED: &str = "Some(1) [1, 2, 3, 2] []";
    on_each_path(|| {
        both!(_a, _b, {}, named, SWAPPED);
        both!(_a, _b, {}, [named, named][1], SWAPPED);
        both!(
            _a,
            _b,
            {},
            |r#in: &mut Scope| -> TxResult<u64> { A.replace(r#in, 3) },
            SWAPPED
        );
        both!(_a, _b, {}, |_| Ok(1), "Some(1) [1, 2, 1, 2] []");
        both!(
            _a,
            _b,
            {},
            |tx| 'done: {
                #[cfg(any())]
                MISSING.set(tx, 0)?;
                break 'done A.replace(tx, 3);
            },
            SWAPPED
        );
        // Only the field that the body uses is moved, or borrowed.
        both!(
            _a,
            _b,
            {
                let pair = (TVar::new(1), Impostor(0));
                let _rest = pair.1;
            },
            move |t| {
                let n = pair.0.get(t)?;
                pair.0.set(t, n)?;
                A.replace(t, 3)
            },
            r#"Some(1) [1, 2, 3, 2] ["drop"]"#
        );
        assert_eq!(generic(&TVar::new("text")), "text");
        assert_eq!(atomic!(|tx| B.replace(tx, 0),), 2);
    });
}

#[test]
fn a_trait_on_references_does_not_displace_a_variables_own_method() {
    #[allow(dead_code, reason = "that is the point")]
    trait Source {
        fn get(&self, _: &mut Tx) -> TxResult<u64> {
            Ok(99)
        }
    }
    impl<T> Source for &T {}
    on_each_path(|| {
        both!(
            a,
            _b,
            {
                let var = &TVar::new(5);
            },
            |tx| {
                let n = var.get(tx)? + a.get(tx)?;
                var.set(tx, n)?;
                a.set(tx, n)
            },
            "Some(()) [6, 2, 1, 2] []"
        );
    });
}

#[test]
fn a_block_that_waits_holds_no_lock_and_is_woken() {
    /// A wait that the analysis cannot see.
    fn positive(tx: &mut Tx, value: u64) -> TxResult<u64> {
        tx.guard(value > 0).map(|()| value)
    }
    on_each_path(|| {
        let stock = TCell::new(0);
        A.store(0);
        thread::scope(|scope| {
            let hidden = asleep(scope, || {
                atomic!(|tx| {
                    let left = stock.get(tx)?;
                    let left = positive(tx, left)?;
                    stock.set(tx, left - 1)?;
                    A.update(tx, |sold| sold + 1)
                })
            });
            let visible = asleep(scope, || {
                atomic!(|tx| {
                    let sold = A.get(tx)?;
                    tx.guard(sold == 11)?;
                    A.set(tx, sold * 2)
                })
            });
            A.store(10);
            stock.store(1);
            [hidden, visible].map(|waiter| waiter.join().unwrap())
        });
        assert_eq!((stock.load(), A.load()), (0, 22));
    });
}

#[test]
fn blocks_that_lock_early_in_opposite_orders_all_commit() {
    on_each_path(|| {
        let cell = TCell::new(0);
        A.store(0);
        B.store(0);
        in_parallel(4, |thread| {
            for _ in 0..300 {
                if thread % 2 == 0 {
                    atomic!(|tx| {
                        let n = cell.get(tx)?;
                        stall(tx);
                        A.update(tx, |n| n + 1)?;
                        B.update(tx, |n| n + 1)?;
                        cell.set(tx, n + 1)
                    });
                } else {
                    atomic!(|tx| {
                        B.update(tx, |n| n + 1)?;
                        A.update(tx, |n| n + 1)?;
                        cell.update(tx, |n| n + 1)
                    });
                }
            }
        });
        assert_eq!([&A, &B, &cell].map(TCell::load), [1200; 3]);
        assert_eq!(hytm::stats().commits(Path::Hardware), 0);
    });
}
