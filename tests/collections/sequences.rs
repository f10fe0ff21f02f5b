//! The queues, the array and the slot against their counterparts in `std`.

use std::collections::{BinaryHeap, VecDeque};

use hytm::collections::{TMVar, TPriorityQueue, TQueue, TVec};

use crate::model::{Step, compare};
use crate::support::{LARGE_BOUND, Start, Tracked, on_every_path};

pub fn queue(start: Start) {
    for capacity in [1, 3, 64, LARGE_BOUND, usize::MAX] {
        let queue = match capacity {
            usize::MAX => TQueue::new(),
            bound => TQueue::bounded(bound),
        };
        let mut model = VecDeque::new();
        compare(
            start,
            (600, 1000),
            |tx, step| {
                let item = match step {
                    Step::Add(n) => queue.try_push(tx, n)?.err(),
                    Step::Take(_) => queue.try_pop(tx)?,
                    _ => queue.try_peek(tx)?.copied(),
                };
                Ok((
                    item,
                    queue.len(tx)?,
                    queue.is_empty(tx)?,
                    queue.is_full(tx)?,
                ))
            },
            |step| {
                let item = match step {
                    Step::Add(n) if model.len() == capacity => Some(n),
                    Step::Add(n) => {
                        model.push_back(n);
                        None
                    }
                    Step::Take(_) => model.pop_front(),
                    _ => model.front().copied(),
                };
                (item, model.len(), model.is_empty(), model.len() == capacity)
            },
        );
    }
}

#[test]
fn queue_matches_std() {
    on_every_path(queue);
}

#[test]
fn a_queue_with_a_large_bound_fills_up_and_wraps_round() {
    on_every_path(|start| {
        let queue = TQueue::bounded(LARGE_BOUND);
        let push = |n| start.run(|tx| queue.try_push(tx, n));
        (0..LARGE_BOUND).for_each(|n| assert_eq!(push(n), Ok(())));
        for n in 0..LARGE_BOUND + 100 {
            assert_eq!(push(0), Err(0));
            assert_eq!(start.run(|tx| queue.pop(tx)), n);
            assert_eq!(push(n + LARGE_BOUND), Ok(()));
        }
        let state = start.run(|tx| Ok((queue.len(tx)?, queue.is_full(tx)?)));
        assert_eq!(state, (LARGE_BOUND, true));
    });
}

pub fn vec(start: Start) {
    let (vec, mut model) = (TVec::new(), Vec::new());
    compare(
        start,
        (1500, 2000),
        |tx, step| {
            let mut seen = Vec::new();
            match step {
                Step::Add(n) => vec.push(tx, Tracked::new(n))?,
                Step::Take(_) => seen.extend(vec.pop(tx)?.map(|item| item.id)),
                Step::Look(index, n) => {
                    if let Some(old) = vec.get(tx, index as usize)? {
                        seen.push(old.id);
                        vec.set(tx, index as usize, Tracked::new(n))?;
                    }
                }
                Step::Rare(..100) => vec.clear(tx)?,
                Step::Rare(len) => {
                    vec.truncate(tx, len as usize)?;
                    seen.extend(vec.iter(tx)?.map(|item| item.id));
                }
            }
            Ok((seen, vec.len(tx)?, vec.is_empty(tx)?))
        },
        |step| {
            let mut seen = Vec::new();
            match step {
                Step::Add(n) => model.push(n),
                Step::Take(_) => seen.extend(model.pop()),
                Step::Look(index, n) => {
                    let slot = model.get_mut(index as usize);
                    seen.extend(slot.map(|old| std::mem::replace(old, n)));
                }
                Step::Rare(..100) => model.clear(),
                Step::Rare(len) => {
                    model.truncate(len as usize);
                    seen.extend(&model);
                }
            }
            (seen, model.len(), model.is_empty())
        },
    );
}

#[test]
fn vec_matches_std() {
    on_every_path(vec);
}

pub fn priority_queue(start: Start) {
    let (heap, mut model) = (TPriorityQueue::new(), BinaryHeap::new());
    compare(
        start,
        (1000, 500),
        |tx, step| {
            let item = match step {
                Step::Add(n) => heap.push(tx, Tracked::new(n)).map(|()| None)?,
                Step::Take(_) => heap.try_pop(tx)?.map(|item| item.id),
                _ => heap.try_peek(tx)?.map(|item| item.id),
            };
            Ok((item, heap.len(tx)?, heap.is_empty(tx)?))
        },
        |step| {
            let item = match step {
                Step::Add(n) => {
                    model.push(n);
                    None
                }
                Step::Take(_) => model.pop(),
                _ => model.peek().copied(),
            };
            (item, model.len(), model.is_empty())
        },
    );
}

#[test]
fn priority_queue_matches_std() {
    on_every_path(priority_queue);
}

pub fn mvar(start: Start) {
    let (slot, mut model) = (TMVar::new(), None);
    compare(
        start,
        (1000, 1000),
        |tx, step| {
            let item = match step {
                Step::Add(n) => slot.try_put(tx, n)?.err(),
                Step::Take(_) => slot.try_take(tx)?,
                _ => slot.try_read(tx)?.copied(),
            };
            Ok((item, slot.is_empty(tx)?))
        },
        |step| {
            let item = match step {
                Step::Add(n) if model.is_some() => Some(n),
                Step::Add(n) => model.replace(n),
                Step::Take(_) => model.take(),
                _ => model,
            };
            (item, model.is_none())
        },
    );
}

#[test]
fn mvar_matches_std() {
    on_every_path(mvar);
}
