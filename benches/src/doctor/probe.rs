//! Bare hardware transactions, with no runtime in between.

#![allow(unsafe_code)]

use std::hint::black_box;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

pub const LINE_BYTES: usize = 64;
/// Enough that interrupts cannot plausibly abort them all.
const ATTEMPTS: usize = 32;

#[repr(align(64))]
struct Line(AtomicU8);

#[derive(Clone, Copy)]
pub enum Access {
    Read,
    Write,
}

/// Exists only where RTM is usable.
pub struct Probe {
    /// The largest transaction that is tried.
    pub most_lines: usize,
    attempts: usize,
    lines: Vec<Line>,
}

impl Probe {
    pub fn new() -> Option<Self> {
        // The emulator is slow, and its capacity does not vary between attempts.
        let (most_lines, attempts) = match hytm_htm::emulated() {
            true => (1 << 12, 2),
            false => (1 << 20, ATTEMPTS),
        };
        hytm_htm::support().is_usable().then(|| Self {
            most_lines,
            attempts,
            // Not zero, so that every page is written now: a transaction cannot fault one in.
            lines: (0..most_lines).map(|_| Line(AtomicU8::new(1))).collect(),
        })
    }

    /// How many one-line transactions committed, out of how many.
    pub fn trial_commits(&self) -> (usize, usize) {
        const TRIALS: usize = 1000;
        let commits = (0..TRIALS).filter(|_| self.commits(1, Access::Write));
        (commits.count(), TRIALS)
    }

    /// The most adjacent lines that a transaction touched and still committed, to within 1/16.
    pub fn capacity(&self, access: Access) -> usize {
        let fits = |lines| (0..self.attempts).any(|_| self.commits(lines, access));
        largest(self.most_lines, fits)
    }

    fn commits(&self, count: usize, access: Access) -> bool {
        let lines = &self.lines[..count];
        // SAFETY: a `Probe` exists, so RTM is usable.
        if unsafe { hytm_htm::begin() }.is_err() {
            return false;
        }
        match access {
            Access::Read => _ = black_box(lines.iter().fold(0, |x, l| x ^ l.0.load(Relaxed))),
            Access::Write => lines.iter().for_each(|line| line.0.store(2, Relaxed)),
        }
        // SAFETY: the transaction just begun is still running, or this line is not reached.
        unsafe { hytm_htm::end() };
        true
    }
}

/// The largest size up to `most`, a power of two, that `fits`: by doubling, then by halving the gap.
fn largest(most: usize, fits: impl Fn(usize) -> bool) -> usize {
    let (mut good, mut bad) = (0, 1);
    while bad <= most && fits(bad) {
        (good, bad) = (bad, 2 * bad);
    }
    while good < most && bad - good > (good / 16).max(1) {
        let middle = good.midpoint(bad);
        if fits(middle) {
            good = middle;
        } else {
            bad = middle;
        }
    }
    good
}

#[test]
fn the_search_comes_within_a_sixteenth_and_stays_in_bounds() {
    for capacity in [0, 1, 5, 500, 512, 767, 4096, 9999] {
        let found = largest(4096, |lines| {
            assert!(lines <= 4096);
            lines <= capacity
        });
        let expected = capacity.min(4096);
        assert!((expected - expected / 16..=expected).contains(&found));
    }
}
