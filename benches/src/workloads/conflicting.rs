//! The two always-conflicting blocks of "Handling Conflicts with Compiler's help in Software
//! Transactional Memory Systems" (Mannarswamy and Govindarajan), with each remedy and with none.

use crossbeam_utils::CachePadded;
use hytm::{Atomic, Path, TCell, Tx, TxResult, atomic};

use crate::catalog::{Catalog, Contender, Workload};
use crate::harness::{Outcome, Plan, Rng, drive, expect};
use crate::target::{Case, Metric, Target};

/// Runs one round with these options, through `atomic!` if its flag is set.
type Round = fn(&Plan, Atomic) -> Outcome;

pub fn register(catalog: &mut Catalog) {
    let about = "pop a 32-word packet from a shared queue";
    add(catalog, "queue-pop", about, pop::<false>, pop::<true>);
    let about = "make 12 hash inserts, each followed by an update of the table's size";
    add(catalog, "hash-size", about, insert::<false>, insert::<true>);
    add(catalog, "hash-last", about, last::<false>, last::<true>);
}

fn add(catalog: &mut Catalog, name: &'static str, about: &str, plain: Round, analysed: Round) {
    let contender = |label, start, round: Round, site_lock| {
        // A site of its own, so that no contender inherits another's mark.
        let site = format!("{name}/{label}").leak();
        let options = Atomic::new().name(site).start(start).site_lock(site_lock);
        Contender::new(label, Some(start), move |plan| round(plan, options))
    };
    let workload = Workload {
        family: "conflicting",
        baselines: &["plain"],
        ..Workload::new(name, about)
    };
    catalog.workloads.push(workload.with([
        contender("plain", Path::Optimistic, plain, false),
        contender("early-check", Path::Optimistic, analysed, false),
        contender("site-lock", Path::Optimistic, plain, true),
        contender("both", Path::Optimistic, analysed, true),
        contender("hytm", Path::Hardware, plain, true),
    ]));
    let case = |contender| Case::new(name, 2, contender);
    catalog.targets.extend([
        Target::time(case("site-lock"), 0.8, case("plain")),
        Target::ratio(ABORTS, case("site-lock"), 0.1, case("plain"))
            .named(format!("{name}/2/aborts")),
    ]);
}

const ABORTS: Metric = Metric {
    unit: "aborts per 1,000 commits",
    read: |sample| Some(1000.0 * sample.counts.aborts_per_commit()?),
};

/// Runs one text of a block either way.
macro_rules! run {
    ($analysed:expr, $options:expr, $body:expr) => {
        if $analysed {
            atomic!($options, $body)
        } else {
            $options.run($body)
        }
        .expect("a block with no deadline and no abort handler never stops")
    };
}

/// A static, so that `atomic!` can tell that every call writes the same one.
#[repr(align(128))]
struct Shared {
    count: TCell<u64>,
}

static POPPED: Shared = Shared {
    count: TCell::new(0),
};
static SIZE: Shared = Shared {
    count: TCell::new(0),
};

const SLOTS: u64 = 64;
const PACKET_WORDS: usize = 32;

/// Every word of a packet is its lap of the ring. A pop puts the next lap's packet in its place, so
/// that the queue never runs dry.
fn pop<const ANALYSED: bool>(plan: &Plan, options: Atomic) -> Outcome {
    let ring: Vec<[TCell<u64>; PACKET_WORDS]> = (0..SLOTS).map(|_| Default::default()).collect();
    POPPED.count.store(0);
    let run = drive(plan, |worker| {
        let intact = run!(ANALYSED, options, |tx| {
            let head = POPPED.count.get(tx)?;
            let (lap, mut intact) = (head / SLOTS, true);
            for word in &ring[(head % SLOTS) as usize] {
                intact &= word.replace(tx, lap + 1)? == lap;
            }
            POPPED.count.set(tx, head + 1)?;
            Ok(intact)
        });
        worker.tally += u64::from(intact);
    })?;
    expect("the number of intact packets", run.tally(), run.done())?;
    expect("the head of the queue", POPPED.count.load(), run.done())?;
    Ok(run.sample)
}

const BUCKETS: usize = 1024;
const KEYS_IN_BUCKET: usize = 4;

/// Holds the latest keys that hashed to it, so that the table never fills.
#[derive(Default)]
struct Bucket {
    inserted: TCell<u64>,
    keys: [TCell<u64>; KEYS_IN_BUCKET],
}

impl Bucket {
    /// Returns whether the key was new.
    fn insert<'t>(&'t self, tx: &mut Tx<'t>, key: u64) -> TxResult<bool> {
        for slot in &self.keys {
            if slot.get(tx)? == key {
                return Ok(false);
            }
        }
        let inserted = self.inserted.get(tx)?;
        self.keys[inserted as usize % KEYS_IN_BUCKET].set(tx, key)?;
        self.inserted.set(tx, inserted + 1)?;
        Ok(true)
    }
}

fn insert_random<'t>(
    table: &'t [CachePadded<Bucket>],
    tx: &mut Tx<'t>,
    rng: &mut Rng,
) -> TxResult<u64> {
    let key = 1 + rng.below(1 << 30);
    table[key % BUCKETS].insert(tx, key as u64).map(u64::from)
}

fn insert<const ANALYSED: bool>(plan: &Plan, options: Atomic) -> Outcome {
    let mut table: Vec<CachePadded<Bucket>> = (0..BUCKETS).map(|_| Default::default()).collect();
    SIZE.count.store(0);
    let run = drive(plan, |worker| {
        let start = worker.rng;
        worker.rng = run!(ANALYSED, options, |tx| {
            let mut rng = start;
            for _ in 0..12 {
                let added = insert_random(&table, tx, &mut rng)?;
                let size = SIZE.count.get(tx)?;
                SIZE.count.set(tx, size + added)?;
            }
            Ok(rng)
        });
    })?;
    let inserted = table.iter_mut().map(|bucket| *bucket.inserted.get_mut());
    expect("the size", SIZE.count.load(), inserted.sum())?;
    Ok(run.sample)
}

fn last<const ANALYSED: bool>(plan: &Plan, options: Atomic) -> Outcome {
    let mut table: Vec<CachePadded<Bucket>> = (0..BUCKETS).map(|_| Default::default()).collect();
    SIZE.count.store(0);
    let run = drive(plan, |worker| {
        let start = worker.rng;
        worker.rng = run!(ANALYSED, options, |tx| {
            let mut rng = start;
            let mut added = 0;
            for _ in 0..12 {
                added += insert_random(&table, tx, &mut rng)?;
            }
            let size = SIZE.count.get(tx)?;
            SIZE.count.set(tx, size + added)?;
            Ok(rng)
        });
    })?;
    let inserted = table.iter_mut().map(|bucket| *bucket.inserted.get_mut());
    expect("the size", SIZE.count.load(), inserted.sum())?;
    Ok(run.sample)
}
