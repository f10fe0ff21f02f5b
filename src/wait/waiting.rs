//! A block's progress from asking to wait to being woken.
//!
//! Ordinary attempts keep no values, so that blocks which never wait pay nothing. A block that asks
//! to wait is therefore run once more, *recording*, and sleeps on what that attempt read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use hytm_fallback::{AbortCause, Ladder};
use hytm_stm::sync::{self, Patience};

use super::baton::Baton;
use super::predicate::Test;
use super::sleep::Sleep;
use super::waiter::{RightOfWay, Waiter};
use crate::call::{Halt, Options, Role};
use crate::context::Context;
use crate::error::TxResult;

/// Nanoseconds below which a sleep was not worth its system calls.
const BRIEF_SLEEP: u64 = 100_000;
/// Pauses through which a site with brief sleeps just runs its block again.
const RERUNS: u32 = Patience::AWAKE;
/// The first few pauses are too short for anything to have changed.
const SKIPPED_PAUSES: u32 = 3;
/// The shortest and longest nanoseconds between claims to right of way. They get rarer, because a
/// block may be waking in vain only since its condition is far off.
const CLAIM_GAPS: (u64, u64) = (500_000, 64_000_000);

static TICKETS: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
enum Stage {
    #[default]
    Running,
    /// Attempts record.
    Recording,
    /// The last attempt waited for this predicate alone, and until this time at most.
    Predicate(Test, Option<Instant>),
    /// The last attempt has published its condition.
    Published(Sleep),
}

pub(crate) struct Waiting {
    stage: Stage,
    is_task: bool,
    deadline: Option<Instant>,
    ticket: Option<u64>,
    reruns: Patience,
    baton: Baton,
    /// When it may next claim right of way, and the gap that led up to that.
    next_claim: Option<(u64, u64)>,
    right_of_way: Option<RightOfWay>,
}

impl Waiting {
    #[inline]
    pub fn new(options: &Options, recording: bool) -> Self {
        Self {
            stage: if recording {
                Stage::Recording
            } else {
                Stage::Running
            },
            is_task: options.role == Role::Task,
            deadline: options.deadline,
            ticket: options.ticket,
            reruns: Patience::default(),
            baton: Baton::default(),
            next_claim: None,
            right_of_way: None,
        }
    }

    #[inline]
    pub fn wants_record(&self) -> bool {
        matches!(self.stage, Stage::Recording)
    }

    /// Call it after each attempt.
    #[inline]
    pub fn pass_baton(&mut self, context: &'static Context) {
        self.right_of_way = None;
        std::mem::take(&mut self.baton).pass(context);
    }

    fn waiter(&mut self) -> Arc<Waiter> {
        let ticket = self
            .ticket
            .get_or_insert_with(|| TICKETS.fetch_add(1, Relaxed));
        Waiter::new(*ticket, self.is_task)
    }

    /// Whether a block that is about to sleep has been woken in vain for too long (invariant 6).
    fn is_overdue(&mut self, now: u64) -> bool {
        let (due, gap) = self
            .next_claim
            .get_or_insert((now + CLAIM_GAPS.0, CLAIM_GAPS.0));
        let overdue = now >= *due;
        if overdue {
            *gap = (*gap * 2).min(CLAIM_GAPS.1);
            *due = now + *gap;
        }
        overdue
    }

    /// A hardware transaction has aborted with `code`. Returns whether that is a predicate's.
    pub fn await_code(&mut self, context: &'static Context, code: u8) -> bool {
        let Some(predicate) = Test::with_code(context, code) else {
            return false;
        };
        self.stage = Stage::Predicate(predicate, self.deadline);
        true
    }

    /// Turns the request of a recording attempt, which is about to roll back, into a condition.
    pub fn prepare(&mut self, context: &'static Context) -> TxResult<()> {
        context.reason.set(None);
        context.stm().undo_writes();
        let mut request = context.request.take();
        let deadline = request.deadline.into_iter().chain(self.deadline).min();
        if !request.on_reads && request.listed.is_empty() {
            match request.predicates.as_slice() {
                // A timer alone: what the block read may still have a bearing on it.
                [] => request.on_reads = request.deadline.is_some(),
                [only] if only.predates_attempt(context) => {
                    self.stage = Stage::Predicate(only.clone(), deadline);
                    return Ok(());
                }
                _ => {}
            }
        }
        for predicate in &request.predicates {
            // SAFETY: the attempt is recording, and the predicate was lent to it.
            if unsafe { predicate.holds(context) }? {
                return Err(context.fail(AbortCause::Restart));
            }
        }
        for source in context.request.take().reads {
            request.listed.insert(source.location.address());
            request.reads.push(source);
        }
        let list = request.into_watch_list();
        // SAFETY: the attempt read these variables, and its writes were undone above.
        let sleep = unsafe { Sleep::on_values(context, self.waiter(), list, deadline) };
        self.stage = Stage::Published(sleep.map_err(|conflict| context.fail(conflict))?);
        Ok(())
    }

    /// Does what has to come between an attempt that asked to wait and the next.
    pub fn pause(&mut self, context: &'static Context, ladder: &mut Ladder) -> Result<(), Halt> {
        self.pass_baton(context);
        let waits_briefly = ladder.site().waits_briefly();
        let sleep = match std::mem::take(&mut self.stage) {
            Stage::Running | Stage::Recording => {
                if waits_briefly.get() && !self.is_task && self.reruns.rounds() < RERUNS {
                    context.engine.yield_turn();
                    self.reruns.skip_to(SKIPPED_PAUSES);
                    self.reruns.pause();
                    ladder.start_over();
                } else {
                    self.stage = Stage::Recording;
                }
                return Ok(());
            }
            Stage::Predicate(predicate, deadline) => {
                // SAFETY: the predicate predates an attempt that it was lent to.
                unsafe { Sleep::on_predicate(context, self.waiter(), predicate, deadline) }
            }
            Stage::Published(sleep) => Some(sleep),
        };
        context.engine.yield_turn();
        match sleep {
            None => sync::yield_now(),
            Some(sleep) if self.is_task => {
                context.engine.prepare_to_sleep(ladder);
                return Err(Halt::Suspended(Box::new(sleep)));
            }
            Some(sleep) => {
                let began = sync::now();
                self.right_of_way = self.is_overdue(began).then(|| sleep.claim_right_of_way());
                self.baton = sleep.park(|| context.engine.prepare_to_sleep(ladder));
                waits_briefly.set(sync::now() - began < BRIEF_SLEEP);
            }
        }
        ladder.start_over();
        Ok(())
    }
}
