//! The property test: random programs run on several threads over random mixes of paths, and
//! everything that any attempt saw must fit one serial order of a sequential model.

mod checker;
mod model;
mod program;
mod runner;

use fastrand::Rng;
use hytm::Path;

use crate::support::{isolated, seed};
use checker::History;
use program::Case;

/// Runs and checks `cases` random cases, each of which uses `always` among its starting paths.
/// Returns how many attempts were rolled back after seeing something.
pub fn check_random_cases(cases: usize, always: Option<Path>, prepare: impl Fn(&mut Rng)) -> usize {
    check_histories(cases, always, |case, rng| {
        prepare(rng);
        runner::run(case)
    })
}

fn check_histories(
    cases: usize,
    always: Option<Path>,
    run: impl for<'c> Fn(&'c Case, &mut Rng) -> History<'c>,
) -> usize {
    let mut rng = Rng::with_seed(seed());
    let mut rolled_back = 0;
    for number in 0..cases {
        let case = Case::random(&mut rng, always);
        let history = run(&case, &mut rng);
        assert!(
            checker::has_serial_order(&history),
            "case {number} has no serial order: {history:#?}"
        );
        let attempts = history.iter().flatten();
        rolled_back += attempts
            .filter(|a| !a.is_last && !a.seen.is_empty())
            .count();
    }
    rolled_back
}

#[test]
fn software_paths_are_serializable_and_opaque() {
    isolated(|| {
        let rolled_back = check_random_cases(600, None, |_| {});
        assert!(
            rolled_back > 100,
            "only {rolled_back} attempts were rolled back"
        );
        for path in crate::support::SOFTWARE_PATHS {
            assert!(hytm::stats().commits(path) > 100, "{path}");
        }
    });
}

#[test]
fn the_biased_lock_is_serializable_and_opaque() {
    isolated(|| {
        let rolled_back =
            check_random_cases(40, Some(Path::Hardware), |_| crate::support::take_bias());
        assert!(rolled_back > 0);
    });
}

#[test]
#[cfg(all(target_os = "linux", not(feature = "portable")))]
fn reserved_variables_are_serializable_and_opaque() {
    use crate::support::reserve::{HOME, reserve_by};

    let run: for<'c> fn(&'c Case, &mut Rng) -> History<'c> = |case, rng| {
        let holders = [(); program::VARIABLES].map(|()| rng.usize(..case.0.len()));
        let prepare = |variables: &runner::Variables, thread| {
            let (probe, own) = (hytm::TCell::new(0), |&index: &usize| {
                holders[index] == thread
            });
            let commit = || {
                HOME.run(|tx| {
                    probe.acquire(tx)?;
                    let mut held = (0..holders.len()).filter(own);
                    held.try_for_each(|index| variables.set(tx, index, 0))
                })
            };
            reserve_by(&probe, || commit().unwrap());
        };
        // A thread of its own, which has lost no contest yet and so reserves at once.
        let run = || runner::run_prepared(case, HOME.start(Path::Hardware), prepare);
        std::thread::scope(|scope| scope.spawn(run).join().unwrap())
    };
    isolated(|| assert!(check_histories(200, Some(Path::Optimistic), run) > 30));
}
