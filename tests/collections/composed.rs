//! Threads use each structure together with another, and roll back half-way. `alone` counts the drops.

use std::thread;

use hytm::collections::*;
use hytm::{Tx, TxResult};

use crate::support::{Start, Tracked, on_every_path, rng};

const THREADS: usize = 3;

/// Any structure, seen as a place to keep items.
trait Bag: Sync {
    /// Whether there was room.
    fn put(&self, tx: &mut Tx, item: u32) -> TxResult<bool>;
    /// Takes out some item, or `wish` if the structure goes by keys.
    fn take(&self, tx: &mut Tx, wish: u32) -> TxResult<Option<u32>>;
    fn count(&self, tx: &mut Tx) -> TxResult<usize>;
}

macro_rules! bag {
    ($kind:ty, |$bag:ident, $tx:ident, $n:ident| $put:expr, $take:expr, $count:expr) => {
        impl Bag for $kind {
            fn put(&self, $tx: &mut Tx, $n: u32) -> TxResult<bool> {
                let $bag = self;
                Ok($put)
            }

            fn take(&self, $tx: &mut Tx, $n: u32) -> TxResult<Option<u32>> {
                let ($bag, _) = (self, $n);
                Ok($take)
            }

            fn count(&self, $tx: &mut Tx) -> TxResult<usize> {
                let $bag = self;
                Ok($count)
            }
        }
    };
}

fn id(item: Option<Tracked>) -> Option<u32> {
    item.map(|item| item.id)
}

bag!(
    TQueue<Tracked>,
    |queue, tx, n| tx.or_else(
        |tx| queue.push(tx, Tracked::new(n)).map(|()| true),
        |_| Ok(false)
    )?,
    id(queue.try_pop(tx)?),
    queue.len(tx)?
);
bag!(
    TMVar<Tracked>,
    |slot, tx, n| tx.or_else(
        |tx| slot.put(tx, Tracked::new(n)).map(|()| true),
        |_| Ok(false)
    )?,
    id(slot.try_take(tx)?),
    usize::from(!slot.is_empty(tx)?)
);
bag!(THashMap<u32, Tracked>, |map, tx, n|
    map.insert(tx, n, Tracked::new(n))?.is_none(),
    id(map.remove(tx, &n)?),
    map.iter(tx)?.count());
bag!(
    THashSet<u32>,
    |set, tx, n| set.insert(tx, n)?,
    set.remove(tx, &n)?.then_some(n),
    set.len(tx)?
);
bag!(TBTreeMap<u32, Tracked>, |map, tx, n|
    map.insert(tx, n, Tracked::new(n))?.is_none(),
    id(map.remove(tx, &n)?),
    map.iter(tx)?.count());
bag!(
    TVec<Tracked>,
    |vec, tx, n| vec.push(tx, Tracked::new(n)).map(|()| true)?,
    id(vec.pop(tx)?),
    vec.iter(tx)?.count()
);
bag!(
    TPriorityQueue<Tracked>,
    |heap, tx, n| heap.push(tx, Tracked::new(n)).map(|()| true)?,
    id(heap.try_pop(tx)?),
    heap.len(tx)?
);
bag!(
    (TBroadcast<Tracked>, TSubscriber<Tracked>, TCounter),
    |channel, tx, n| channel
        .0
        .send(tx, Tracked::new(n))
        .and_then(|()| channel.2.add(tx, 1))
        .map(|()| true)?,
    match id(channel.1.try_recv(tx)?) {
        Some(n) => channel.2.add(tx, -1).map(|()| Some(n))?,
        None => None,
    },
    channel.2.get(tx)? as usize
);
bag!(
    (TSemaphore, TVec<Tracked>),
    |stack, tx, n| stack
        .0
        .release(tx, 1)
        .and_then(|()| stack.1.push(tx, Tracked::new(n)))
        .map(|()| true)?,
    if stack.0.try_acquire(tx, 1)? {
        Some(stack.1.pop(tx)?.unwrap().id)
    } else {
        None
    },
    stack.0.available(tx)?
);

/// Moves items between `bag` and a queue. None may be lost, doubled, or ever seen in flight.
fn shuttle(start: Start, bag: &dyn Bag) {
    let items = start.steps(800) as u32;
    let home = TQueue::<Tracked>::new();
    (0..items).for_each(|n| assert!(start.run(|tx| home.put(tx, n))));
    let mut seeds = rng();
    thread::scope(|threads| {
        for _ in 0..THREADS {
            let (home, mut rng) = (&home as &dyn Bag, seeds.fork());
            threads.spawn(move || {
                for _ in 0..start.steps(1500) {
                    let (wish, fate) = (rng.u32(..items), rng.u8(..100));
                    let (from, to) = if rng.u8(..5) < 3 {
                        (home, bag)
                    } else {
                        (bag, home)
                    };
                    let _ = start.try_run(|tx| {
                        if let Some(item) = from.take(tx, wish)?
                            && (fate < 10 || !to.put(tx, item)? || fate < 20)
                        {
                            return tx.abort(());
                        }
                        if fate == 99 {
                            assert_eq!(from.count(tx)? + to.count(tx)?, items as usize);
                        }
                        Ok(())
                    });
                }
            });
        }
    });
    let drain =
        |bag: &dyn Bag| Vec::from_iter((0..items).filter_map(|n| start.run(|tx| bag.take(tx, n))));
    let mut found = [drain(bag), drain(&home)].concat();
    found.sort();
    assert_eq!(found, Vec::from_iter(0..items));
}

macro_rules! shuttles {
    ($($name:ident: $bag:expr,)+) => {
        $(
            #[test]
            fn $name() {
                on_every_path(|start| shuttle(start, &$bag));
            }
        )+

        #[cfg(all(target_os = "linux", target_arch = "x86_64", not(feature = "portable")))]
        pub fn all(start: Start) {
            $(shuttle(start, &$bag);)+
            phases(start);
        }
    };
}

shuttles! {
    unbounded_queue: TQueue::new(),
    bounded_queue: TQueue::bounded(5),
    mvar: TMVar::new(),
    hash_map: THashMap::new(),
    hash_set: THashSet::new(),
    btree_map: TBTreeMap::new(),
    vec: TVec::new(),
    priority_queue: TPriorityQueue::new(),
    broadcast_and_counter: {
        let news = TBroadcast::new();
        let reader = hytm::atomically(|tx| news.subscribe(tx));
        (news, reader, TCounter::new())
    },
    semaphore: (TSemaphore::new(0), TVec::new()),
}

/// Each thread hands in its work as it arrives, and finds everyone's there once it has passed.
fn phases(start: Start) {
    let (barrier, work, leaders) = (TBarrier::new(THREADS), TVec::new(), TCounter::new());
    let rounds = start.steps(200);
    let party = || {
        for round in 1..=rounds {
            let hand_in = |tx: &mut Tx| {
                work.push(tx, Tracked::new(round as u32))?;
                let arrival = barrier.arrive(tx)?;
                leaders.add(tx, arrival.is_leader().into())?;
                Ok(arrival)
            };
            let undone = start.try_run(|tx| {
                hand_in(tx)?;
                tx.abort::<(), _>(())
            });
            assert!(undone.is_err());
            let arrival = start.run(|tx| hand_in(tx));
            let done = start.run(|tx| barrier.pass(tx, arrival).and_then(|()| work.len(tx)));
            assert_eq!(done, round * THREADS);
            barrier.wait();
        }
    };
    thread::scope(|threads| (0..THREADS).for_each(|_| drop(threads.spawn(party))));
    assert_eq!(start.run(|tx| leaders.get(tx)), rounds as i64);
}

#[test]
fn barrier() {
    on_every_path(phases);
}
