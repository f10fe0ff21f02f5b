//! The part of a running attempt that the front end keeps in registers.
//!
//! The inline barriers work on a [`Cursor`]. Every other operation on a running attempt finds the
//! tops of the logs in the descriptor, so it must come between [`Transaction::check_in`] and
//! [`Transaction::check_out`].

use std::ptr;

use crate::log::{LEAST_CAPACITY, Top};
use crate::record::Record;
use crate::transaction::{BeforeImage, Mode, Sighting, Transaction};

/// The tops of a running attempt's logs.
#[derive(Clone, Copy)]
pub struct Cursor {
    pub(crate) reads: Top<Sighting>,
    pub(crate) locks: Top<Sighting>,
    pub(crate) undo: Top<BeforeImage>,
    pub(crate) unlogged: Unlogged,
}

/// What [`Mode::Unlogged`] keeps in the registers of the two logs that it does without.
#[derive(Clone, Copy)]
pub(crate) struct Unlogged {
    pub activity: u64,
    /// The latest record that a read has found reserved for this thread.
    pub reserved: *const Record,
    /// Room that the undo log is sure to have. In a short body the compiler does this count.
    pub sure_room: usize,
}

impl Unlogged {
    #[inline(always)]
    const fn new(activity: u64, sure_room: usize) -> Self {
        let reserved = ptr::null();
        Self {
            activity,
            reserved,
            sure_room,
        }
    }
}

impl Cursor {
    /// Drops the parts that an attempt which began in `mode` never uses, to free their registers.
    #[inline(always)]
    pub fn for_mode(mut self, mode: Mode) -> Self {
        if !mode.takes_locks() {
            (self.reads, self.locks) = (Top::UNUSED, Top::UNUSED);
        }
        if mode != Mode::Unlogged {
            self.unlogged = Unlogged::new(0, 0);
        }
        self
    }
}

impl Transaction {
    #[inline(always)]
    fn whole_cursor(&self, activity: u64) -> Cursor {
        Cursor {
            reads: self.reads.top(),
            locks: self.locks.top(),
            undo: self.undo.top(),
            unlogged: Unlogged::new(activity, 0),
        }
    }

    /// The cursor as the descriptor has it, after `check_in`.
    #[inline(always)]
    pub fn cursor(&self, mode: Mode) -> Cursor {
        // The compiler would keep an atomic load that nothing uses.
        let activity = (mode == Mode::Unlogged).then(|| self.peer.own_activity());
        self.whole_cursor(activity.unwrap_or(0)).for_mode(mode)
    }

    /// The cursor of an attempt that has this activity, and has done nothing yet.
    #[inline(always)]
    pub fn first_cursor(&self, mode: Mode, activity: u64) -> Cursor {
        debug_assert!(self.undo.is_empty(), "the last attempt left before-images");
        let mut cursor = self.whole_cursor(activity);
        cursor.unlogged.sure_room = LEAST_CAPACITY;
        cursor.for_mode(mode)
    }

    /// Hands the cursor to the descriptor.
    ///
    /// # Safety
    ///
    /// It is the running attempt's latest.
    #[inline(always)]
    pub unsafe fn check_in(&self, cursor: Cursor) {
        // SAFETY: the caller's promise. The other modes use only the undo log.
        unsafe {
            self.undo.set_top(cursor.undo);
            if self.mode().takes_locks() {
                self.reads.set_top(cursor.reads);
                self.locks.set_top(cursor.locks);
            }
        }
    }

    /// Takes the cursor back, and leaves the descriptor as an inline commit must find it.
    #[inline(always)]
    pub fn check_out(&self) -> Cursor {
        let cursor = self.whole_cursor(self.peer.own_activity());
        self.reads.clear();
        self.locks.clear();
        self.undo.clear();
        cursor
    }

    /// The peer's activity during an attempt that began in `mode`.
    #[inline(always)]
    pub fn activity(&self, cursor: Cursor, mode: Mode) -> u64 {
        if mode == Mode::Unlogged {
            cursor.unlogged.activity
        } else {
            self.peer.own_activity()
        }
    }
}
