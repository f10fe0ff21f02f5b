//! Contention managers: how long to wait for a lock, and who gives way.
//!
//! Only the obstinate transaction waits without limit, so every cycle of waits ends. Writes are in
//! place, so nobody can take a lock away. A winner wounds the owner, which gives way the next time
//! that it has to wait itself, or else finishes.

use std::fmt;

use crate::record::Record;
use crate::sync::Ordering::Relaxed;
use crate::sync::Patience;
use crate::transaction::{Conflict, Mode, Transaction};

/// Decides which of two conflicting transactions rolls back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ContentionManager {
    /// Whoever meets a lock waits briefly, then rolls back and pauses for a random, growing time.
    #[default]
    Backoff,
    /// The transaction that has done more work, counted across its restarts, wins.
    Polka,
    /// The transaction that first started earlier wins.
    OldestWins,
}

impl fmt::Display for ContentionManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Backoff => "backoff",
            Self::Polka => "polka",
            Self::OldestWins => "oldest-wins",
        })
    }
}

/// What a transaction carries from one attempt to the next for its contention manager.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    manager: ContentionManager,
    seniority: u64,
    karma: u64,
}

impl Standing {
    /// The standing of a transaction that starts now.
    pub fn new(manager: ContentionManager) -> Self {
        let seniority = match manager {
            ContentionManager::OldestWins => u64::MAX - crate::sync::now(),
            _ => 0,
        };
        Self {
            manager,
            seniority,
            karma: 0,
        }
    }

    /// Credits the work of an attempt that is being rolled back.
    pub fn credit(&mut self, accesses: usize) {
        self.karma += accesses as u64 + 1;
    }
}

/// Pauses after which a transaction with no priority gives up: spins, and a few yields for an
/// owner that was preempted.
const BRIEF: u32 = Patience::SPINS + 4;
/// Pauses after which even a winner gives up. Some milliseconds.
const LONG: u32 = Patience::AWAKE + 16;

/// One wait for one record.
#[derive(Default)]
pub(crate) struct Dispute {
    patience: Patience,
    claimed: bool,
}

impl Transaction {
    /// Starts an announced attempt in any mode. It must end through [`Transaction::release`].
    #[inline]
    pub fn begin_with(&self, mode: Mode, standing: Standing) {
        self.begin(mode);
        self.ring_alarm();
        self.set_standing(standing);
        if mode >= Mode::Pessimistic {
            self.reads.seal();
        }
    }

    /// Publishes the priority of this thread's attempts.
    #[inline]
    pub fn set_standing(&self, standing: Standing) {
        self.manager.set(standing.manager);
        self.peer.seniority.store(standing.seniority, Relaxed);
        self.peer.karma.store(standing.karma, Relaxed);
    }

    /// Runs `acquire`, and withdraws any claim that it made on `record`.
    pub(crate) fn with_dispute(
        &self,
        record: &Record,
        acquire: impl FnOnce(&mut Dispute) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        let mut dispute = Dispute::default();
        let outcome = acquire(&mut dispute);
        if dispute.claimed {
            record.set_claimed(false);
        }
        outcome
    }

    pub(crate) fn blame(&self, record: &Record) {
        self.ring_alarm();
        self.culprit.set(Some(record.address()));
    }

    /// Pauses before another try at `record`, or says that this attempt must give way.
    #[cold]
    pub(crate) fn contend(&self, record: &Record, dispute: &mut Dispute) -> Result<(), Conflict> {
        self.blame(record);
        let state = record.sample();
        let ours = state == self.as_owner();
        let owner = state.owner().filter(|_| !ours);
        let rounds = dispute.patience.rounds();
        let wins = if self.mode() == Mode::Obstinate {
            // The claim keeps newcomers from taking the record each time it comes free.
            if !std::mem::replace(&mut dispute.claimed, true) {
                record.set_claimed(true);
            }
            true
        } else {
            let wins = owner.is_some_and(|owner| match self.manager.get() {
                ContentionManager::Backoff => false,
                ContentionManager::Polka => {
                    // Each pause is twice the last, and earns as much karma as it is long.
                    let work = (self.read_set_size() + self.write_set_size()) as u64;
                    let earned = (1 << rounds.min(Patience::SPINS)) - 1;
                    self.peer.karma.load(Relaxed) + work + earned > owner.karma.load(Relaxed)
                }
                ContentionManager::OldestWins => {
                    self.peer.seniority.load(Relaxed) > owner.seniority.load(Relaxed)
                }
            });
            let blocks_obstinate = ours && record.guests().is_claimed();
            let limit = if wins { LONG } else { BRIEF };
            if self.peer.is_wounded() || blocks_obstinate || rounds >= limit {
                return Err(Conflict::Locked);
            }
            wins
        };
        if wins && let Some(owner) = owner {
            owner.wound();
        }
        dispute.patience.pause();
        Ok(())
    }
}
