//! The workloads. Each module registers its own contenders and targets.

mod bank;
mod big_write;
mod buffer;
mod c_blocks;
mod conflicting;
mod counter;
mod disjoint;
mod footprint;
mod handoff;
mod intruder;
mod kmeans;
mod labyrinth;
mod maps;
mod queue;
mod scan;
mod shared_counter;
mod sleepers;
mod starve;
mod sweep;
#[cfg(test)]
mod tests;
mod vacation;

use crate::catalog::Catalog;
use crate::target::{Case, Target};

/// What runs when no workload is named.
pub const CORE: [&str; 5] = ["counter", "disjoint", "bank", "bank-audit", "scan64"];

const MODULES: &[fn(&mut Catalog)] = &[
    counter::register,
    disjoint::register,
    bank::register,
    scan::register,
    register_core_targets,
    footprint::register,
    big_write::register,
    starve::register,
    sleepers::register,
    buffer::register,
    queue::register,
    maps::register,
    shared_counter::register,
    conflicting::register,
    sweep::register,
    vacation::register,
    intruder::register,
    kmeans::register,
    labyrinth::register,
    c_blocks::register,
];

pub fn catalog() -> Catalog {
    let mut catalog = Catalog::default();
    for register in MODULES {
        register(&mut catalog);
    }
    catalog
}

/// The targets that the core workloads have in common.
fn register_core_targets(catalog: &mut Catalog) {
    catalog.targets.extend(CORE.map(|name| {
        let on = |threads| Case::new(name, threads, "hytm");
        Target::time(on(8), 1.3, on(2))
    }));
    let boxed = CORE.map(|name| Target::versus(name, 2, "tvar", 0.25, "stm"));
    catalog.targets.extend(boxed);
}
