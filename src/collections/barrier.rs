//! [`TBarrier`]: a meeting point for a fixed number of threads or tasks.

use crate::{TCell, TConst, Tx, TxResult, atomically};

struct State {
    parties: usize,
    arrived: TCell<usize>,
    round: TCell<u64>,
}

/// A reusable barrier.
///
/// Passing it takes two blocks, since nobody could see the arrival of a block that has not committed.
/// [`wait`](Self::wait) runs both. Write them yourself to add other work, a timeout or `async`.
///
/// Arrivals conflict with each other. Only the last of a round wakes those who wait.
///
/// ```
/// # use hytm::{atomically, collections::TBarrier};
/// let barrier = TBarrier::new(2);
/// std::thread::scope(|threads| {
///     threads.spawn(|| barrier.wait());
///     let arrival = atomically(|tx| barrier.arrive(tx));
///     atomically(|tx| barrier.pass(tx, arrival));
/// });
/// ```
pub struct TBarrier(TConst<State>);

handle!(TBarrier);

/// One party's arrival in one round of a [`TBarrier`].
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    round: u64,
    is_leader: bool,
}

impl Arrival {
    /// Whether it completed the round, as exactly one arrival does.
    pub fn is_leader(self) -> bool {
        self.is_leader
    }
}

impl TBarrier {
    /// A barrier that opens each time this many `parties` have arrived. Zero acts as one, as in `std`.
    pub fn new(parties: usize) -> Self {
        Self(TConst::new(State {
            parties,
            arrived: TCell::new(0),
            round: TCell::new(0),
        }))
    }

    /// Arrives, then sleeps until all parties have.
    ///
    /// # Panics
    ///
    /// Inside a block. Use [`arrive`](Self::arrive) and [`pass`](Self::pass) there.
    #[track_caller]
    pub fn wait(&self) -> Arrival {
        let arrival = atomically(|tx| self.arrive(tx));
        atomically(|tx| self.pass(tx, arrival));
        arrival
    }

    /// Counts one party in, without waiting.
    pub fn arrive(&self, tx: &mut Tx<'_>) -> TxResult<Arrival> {
        let state = self.0.read(tx)?;
        let arrived = state.arrived.get(tx)? + 1;
        let is_leader = arrived >= state.parties;
        state.arrived.set(tx, if is_leader { 0 } else { arrived })?;
        let round = state.round.get(tx)?;
        if is_leader {
            state.round.set(tx, round + 1)?;
        }
        Ok(Arrival { round, is_leader })
    }

    /// Waits until the round of `arrival` is complete. In the block that arrived, the wait would
    /// undo the arrival, so call it in a later one.
    pub fn pass(&self, tx: &mut Tx<'_>, arrival: Arrival) -> TxResult<()> {
        let is_open = self.try_pass(tx, arrival)?;
        tx.guard(is_open)
    }

    /// Whether the round of `arrival` is complete.
    pub fn try_pass(&self, tx: &mut Tx<'_>, arrival: Arrival) -> TxResult<bool> {
        Ok(self.0.read(tx)?.round.get(tx)? > arrival.round)
    }
}
