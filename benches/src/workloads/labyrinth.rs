//! A circuit router, shaped like STAMP's labyrinth: long transactions that read much of a grid and
//! claim a path through it.

use std::collections::VecDeque;
use std::convert::Infallible;

use parking_lot::Mutex;

use crate::catalog::{Catalog, Workload};
use crate::harness::{Outcome, Plan, Rng, drain, expect, repeat};
use crate::memory::{GlobalLock, Memory, Transactional};

const SIDE: usize = 48;
const LAYERS: usize = 3;
const CELLS: usize = SIDE * SIDE * LAYERS;
const WIRES: usize = 64;
const FREE: u64 = u64::MAX;

/// The cells that a wire connects.
type Ends = [usize; 2];

pub fn register(catalog: &mut Catalog) {
    let about = "route 64 wires that may not cross through a 48 x 48 x 3 grid";
    catalog.workloads.push(Workload {
        family: "apps",
        unit: "wire",
        ..Workload::new("labyrinth", about)
            .with(Labyrinth.contenders())
            .with([Labyrinth.on::<GlobalLock>()])
    });
}

fn neighbours(cell: usize) -> impl Iterator<Item = usize> {
    let axes = [(1, SIDE), (SIDE, SIDE), (SIDE * SIDE, LAYERS)];
    let steps = axes.map(|(stride, length)| {
        let at = cell / stride % length;
        [
            (at > 0).then(|| cell - stride),
            (at + 1 < length).then(|| cell + stride),
        ]
    });
    steps.into_iter().flatten().flatten()
}

/// Lee's breadth-first search. Returns the free cells between the ends, from the second to the first.
fn shortest_path<E>(
    [from, to]: Ends,
    mut is_free: impl FnMut(usize) -> Result<bool, E>,
) -> Result<Option<Vec<usize>>, E> {
    const UNSEEN: u16 = u16::MAX;
    let mut came_from = vec![UNSEEN; CELLS];
    let mut frontier = VecDeque::from([from]);
    while let Some(cell) = frontier.pop_front() {
        for next in neighbours(cell) {
            if next == to {
                let back = std::iter::successors(Some(cell), |&c| Some(came_from[c].into()));
                return Ok(Some(back.take_while(|&c| c != from).collect()));
            }
            if came_from[next] == UNSEEN {
                came_from[next] = cell as u16;
                if is_free(next)? {
                    frontier.push_back(next);
                }
            }
        }
    }
    Ok(None)
}

/// A grid in which each wire owns its two ends and nothing else.
fn bare_grid(wires: &[Ends]) -> Vec<u64> {
    let mut grid = vec![FREE; CELLS];
    for (wire, ends) in wires.iter().enumerate() {
        ends.iter().for_each(|&end| grid[end] = wire as u64);
    }
    grid
}

#[derive(Clone, Copy)]
struct Labyrinth;

impl Transactional for Labyrinth {
    fn run<M: Memory>(self, plan: &Plan) -> Outcome {
        let mut cells: Vec<_> = (0..CELLS).collect();
        Rng::new(0).shuffle(&mut cells);
        let wires = &cells.as_chunks().0[..WIRES];
        repeat(plan, || route_all::<M>(plan, wires))
    }
}

fn route_all<M: Memory>(plan: &Plan, wires: &[Ends]) -> Outcome {
    let mut grid: Vec<_> = bare_grid(wires).into_iter().map(M::var).collect();
    let next_wire = M::var(0);
    let routes = Mutex::new(Vec::new());
    let run = drain(plan, |_| {
        let wire = M::atomically(&next_wire, |next, tx| M::add(next, tx, 1));
        let Some(&ends) = wires.get(wire as usize) else {
            return false;
        };
        let path = M::atomically(&grid[..], |grid, tx| {
            let path = shortest_path(ends, |cell| Ok(M::get(&grid[cell], tx)? == FREE))?;
            for &cell in path.iter().flatten() {
                M::set(&grid[cell], tx, wire)?;
            }
            Ok(path)
        });
        routes.lock().push((wire, path));
        true
    })?;
    check(wires, routes.into_inner(), &M::values(&mut grid))?;
    Ok(run.sample)
}

fn check(
    wires: &[Ends],
    routes: Vec<(u64, Option<Vec<usize>>)>,
    grid: &[u64],
) -> anyhow::Result<()> {
    expect("the number of wires tried", routes.len(), wires.len())?;
    let mut replayed = bare_grid(wires);
    for (wire, path) in routes {
        let [from, to] = wires[wire as usize];
        let Some(path) = path else {
            // The grid only fills up, so a wire that had no way then has none now.
            let Ok(way) = shortest_path([from, to], |c| Ok::<_, Infallible>(grid[c] == FREE));
            expect("the way left for a wire that was given up", way, None)?;
            continue;
        };
        let whole = [&[to], &path[..], &[from]].concat();
        let joined = |step: &[usize]| neighbours(step[0]).any(|cell| cell == step[1]);
        expect("a path's continuity", whole.windows(2).all(joined), true)?;
        for cell in path {
            let owner = std::mem::replace(&mut replayed[cell], wire);
            expect("the earlier owner of a path's cell", owner, FREE)?;
        }
    }
    let mut cells = grid.iter().zip(&replayed);
    cells.try_for_each(|(found, expected)| expect("a cell's owner", found, expected))
}
