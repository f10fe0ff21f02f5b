//! Short transactions that rarely conflict, alone and beside long read-only ones.

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use crate::catalog::{Catalog, Contender, Workload};
use crate::harness::{Outcome, Plan, Rng, Worker, drive, expect};
use crate::memory::{Memory, Transactional};
use crate::target::Target;

/// Far more than a round can move, so that no balance runs out.
pub const OPENING_BALANCE: u64 = 1 << 40;

pub fn register(catalog: &mut Catalog) {
    catalog.workloads.extend([
        Bank::<4096, 0>.workload("bank", "transfer among 4,096 accounts"),
        Bank::<1024, 1>.workload(
            "bank-audit",
            "transfer among 1,024 accounts; 1% sum them all",
        ),
    ]);
    catalog.targets.extend([
        Target::versus("bank", 1, "hytm", 1.0, "mutex"),
        Target::versus("bank", 1, "optimistic", 1.8, "mutex"),
        Target::versus("bank", 2, "hytm", 1.3, "fine"),
        Target::versus("bank", 2, "optimistic", 1.3, "fine"),
        Target::versus("bank-audit", 2, "hytm", 1.5, "mutex"),
    ]);
}

/// One way of guarding the balances.
pub trait Accounts: Sync {
    fn open() -> Self;
    fn transfer(&self, from: usize, to: usize);
    fn total(&self) -> u64;
}

#[derive(Clone, Copy)]
struct Bank<const ACCOUNTS: usize, const AUDIT_PERCENT: usize>;

impl<const ACCOUNTS: usize, const AUDIT_PERCENT: usize> Bank<ACCOUNTS, AUDIT_PERCENT> {
    const TOTAL: u64 = ACCOUNTS as u64 * OPENING_BALANCE;

    fn workload(self, name: &'static str, about: &str) -> Workload {
        Workload::new(name, about).with(self.contenders()).with([
            Contender::rival("mutex", Self::round::<OneMutex<ACCOUNTS>>),
            Contender::rival("fine", Self::round::<MutexEach<ACCOUNTS>>),
        ])
    }

    fn round<A: Accounts>(plan: &Plan) -> Outcome {
        let accounts = A::open();
        let run = drive(plan, |Worker { rng, tally, .. }| {
            if Self::audit_is_due(rng) {
                *tally += u64::from(accounts.total() != Self::TOTAL);
            } else {
                let (from, to) = rng.pair(ACCOUNTS);
                accounts.transfer(from, to);
            }
        })?;
        expect("the number of audits with a wrong sum", run.tally(), 0)?;
        expect("the total balance", accounts.total(), Self::TOTAL)?;
        Ok(run.sample)
    }

    #[inline]
    fn audit_is_due(rng: &mut Rng) -> bool {
        AUDIT_PERCENT > 0 && rng.below(100) < AUDIT_PERCENT
    }
}

impl<const ACCOUNTS: usize, const AUDIT_PERCENT: usize> Transactional
    for Bank<ACCOUNTS, AUDIT_PERCENT>
{
    fn run<M: Memory>(self, plan: &Plan) -> Outcome {
        Self::round::<Variables<M, ACCOUNTS>>(plan)
    }
}

/// The count is part of the type so that each workload compiles its own `transfer`. One copy with
/// several callers would be inlined into none of them, unlike the locks' shorter code.
pub struct Variables<M: Memory, const COUNT: usize>(pub Vec<M::Var>);

impl<M: Memory, const COUNT: usize> Accounts for Variables<M, COUNT> {
    fn open() -> Self {
        Self(M::vars(COUNT, OPENING_BALANCE))
    }

    #[inline(always)]
    fn transfer(&self, from: usize, to: usize) {
        M::atomically(&(&self.0[from], &self.0[to]), |&(from, to), tx| {
            M::add(from, tx, -1)?;
            M::add(to, tx, 1).map(drop)
        });
    }

    fn total(&self) -> u64 {
        M::atomically(&self.0[..], |accounts, tx| M::sum(accounts, tx))
    }
}

pub struct OneMutex<const COUNT: usize>(pub CachePadded<Mutex<Vec<u64>>>);

impl<const COUNT: usize> Accounts for OneMutex<COUNT> {
    fn open() -> Self {
        Self(Mutex::new(vec![OPENING_BALANCE; COUNT]).into())
    }

    #[inline(always)]
    fn transfer(&self, from: usize, to: usize) {
        let mut balances = self.0.lock();
        balances[from] -= 1;
        balances[to] += 1;
    }

    fn total(&self) -> u64 {
        self.0.lock().iter().sum()
    }
}

/// Locks are taken in the order of the accounts, and all held until the operation ends.
struct MutexEach<const COUNT: usize>(Vec<Mutex<u64>>);

impl<const COUNT: usize> Accounts for MutexEach<COUNT> {
    fn open() -> Self {
        Self((0..COUNT).map(|_| Mutex::new(OPENING_BALANCE)).collect())
    }

    #[inline(always)]
    fn transfer(&self, from: usize, to: usize) {
        // Arithmetic, because a branch on the order would be mispredicted half of the time.
        let to_lower = 2 * i64::from(to < from) - 1;
        let mut lower = self.0[from.min(to)].lock();
        let mut higher = self.0[from.max(to)].lock();
        *lower = lower.wrapping_add_signed(to_lower);
        *higher = higher.wrapping_add_signed(-to_lower);
    }

    fn total(&self) -> u64 {
        let guards: Vec<_> = self.0.iter().map(Mutex::lock).collect();
        guards.iter().map(|balance| **balance).sum()
    }
}
