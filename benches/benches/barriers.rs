//! The cost of beginning and committing, and of each barrier, on each path.
//!
//! A barrier cannot be timed outside a transaction, so each is run on 64 variables in one, and
//! Criterion's throughput counts barriers. Subtract `begin-commit` for the barriers alone.

use std::array;
use std::hint::black_box;

use criterion::{Criterion, Throughput};
use hytm::{Atomic, Path, TCell, TVar, Tx, TxResult};

const VARIABLES: usize = 64;

struct Data {
    cells: [TCell<u64>; VARIABLES],
    wide_cells: [TCell<[u64; 8]>; VARIABLES],
    vars: [TVar<u64>; VARIABLES],
}

/// Times one transaction of `body` from each starting path.
fn on_each_path(
    criterion: &mut Criterion,
    name: &str,
    barriers: usize,
    body: impl for<'t> Fn(&'t Data, &mut Tx<'t>) -> TxResult<()>,
) {
    let data = Data {
        cells: array::from_fn(|_| TCell::new(0)),
        wide_cells: array::from_fn(|_| TCell::new([0; 8])),
        vars: array::from_fn(|_| TVar::new(0)),
    };
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(barriers as u64));
    for &path in Path::ALL {
        // The name gives each case a history of its own.
        let atomic = Atomic::new().name(format!("{name}/{path}").leak());
        let (label, atomic) = match path {
            Path::Hardware => ("default".to_owned(), atomic),
            _ => (path.to_string(), atomic.start(path)),
        };
        group.bench_function(label, |bencher| {
            bencher.iter(|| atomic.run(|tx| body(&data, tx)));
        });
    }
    group.finish();
}

/// Times `$barrier` on every variable of a field of [`Data`].
macro_rules! barrier {
    ($criterion:ident, $name:literal, $field:ident, |$var:ident, $tx:ident| $barrier:expr) => {
        on_each_path($criterion, $name, VARIABLES, |data, $tx| {
            for $var in &data.$field {
                black_box($barrier?);
            }
            Ok(())
        })
    };
}

fn begin_and_commit(c: &mut Criterion) {
    on_each_path(c, "begin-commit/empty", 1, |_, _| Ok(()));
    on_each_path(c, "begin-commit/reader", 1, |data, tx| {
        data.cells[0].get(tx).map(|value| _ = black_box(value))
    });
    on_each_path(c, "begin-commit/writer", 1, |data, tx| {
        data.cells[0].set(tx, 1)
    });
    on_each_path(c, "begin-commit/nested", 1, |_, tx| {
        tx.nested::<(), ()>(|_| Ok(())).map(drop)
    });
}

fn barriers(c: &mut Criterion) {
    barrier!(c, "cell/read", cells, |cell, tx| cell.get(tx));
    barrier!(c, "cell/write", cells, |cell, tx| cell.set(tx, 1));
    barrier!(c, "cell/acquire", cells, |cell, tx| cell.acquire(tx));
    barrier!(c, "cell/update", cells, |cell, tx| cell.update(tx, |n| !n));
    barrier!(c, "cell/write-after-read", cells, |cell, tx| {
        cell.get(tx).and_then(|n| cell.set(tx, !n))
    });
    barrier!(c, "cell/read-after-write", cells, |cell, tx| {
        cell.set(tx, 1).and_then(|()| cell.get(tx))
    });
    barrier!(c, "cell/write-after-write", cells, |cell, tx| {
        cell.set(tx, 1).and_then(|()| cell.set(tx, 2))
    });
    barrier!(c, "wide/read", wide_cells, |cell, tx| cell.get(tx));
    barrier!(c, "wide/write", wide_cells, |cell, tx| cell.set(tx, [1; 8]));
    barrier!(c, "var/read", vars, |var, tx| var.read(tx));
    barrier!(c, "var/write", vars, |var, tx| var.set(tx, 1));
    barrier!(c, "var/update", vars, |var, tx| var.update(tx, |n| !n));
}

fn main() {
    if hytm_htm::emulated() {
        eprintln!("error: nothing can be timed under the emulator, which distorts time");
        std::process::exit(1);
    }
    let mut criterion = Criterion::default()
        .warm_up_time(std::time::Duration::from_millis(200))
        .measurement_time(std::time::Duration::from_secs(1))
        .configure_from_args();
    begin_and_commit(&mut criterion);
    barriers(&mut criterion);
    criterion.final_summary();
}
