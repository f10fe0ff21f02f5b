//! Searches for one serial order of all attempts, those that rolled back included, in which each
//! sees what the model sees. The order must keep each thread's own, and that of blocks which did
//! not overlap in time.

use std::collections::HashSet;
use std::ops::Range;

use super::model::{self, Memory};
use super::program::{Block, End};

#[derive(Debug)]
pub struct Attempt<'c> {
    pub block: &'c Block,
    /// The values it read, up to its end or its interrupt.
    pub seen: Vec<u64>,
    /// Whether it ended its block.
    pub is_last: bool,
    /// When its block began and ended.
    pub span: Range<u64>,
}

/// The attempts of each thread, in order.
pub type History<'c> = Vec<Vec<Attempt<'c>>>;

impl Attempt<'_> {
    /// The memory after this attempt, if it could have run alone on `memory`.
    fn replay(&self, memory: Memory) -> Option<Memory> {
        let (mut after, mut expected) = (memory, Vec::new());
        model::run(&self.block.ops, &mut after, &mut expected);
        let fits = if self.is_last {
            expected == self.seen
        } else {
            expected.starts_with(&self.seen)
        };
        let commits = self.is_last && matches!(self.block.end, End::Commit | End::Restart);
        fits.then_some(if commits { after } else { memory })
    }
}

pub fn has_serial_order(history: &History) -> bool {
    let mut pending = vec![(vec![0; history.len()], Memory::default())];
    let mut visited = HashSet::new();
    while let Some((positions, memory)) = pending.pop() {
        let next = || (0..history.len()).filter_map(|t| Some((t, history[t].get(positions[t])?)));
        let Some(first_end) = next().map(|(_, attempt)| attempt.span.end).min() else {
            return true;
        };
        for (thread, attempt) in next().filter(|(_, attempt)| attempt.span.start < first_end) {
            if let Some(memory) = attempt.replay(memory) {
                let mut positions = positions.clone();
                positions[thread] += 1;
                if visited.insert((positions.clone(), memory)) {
                    pending.push((positions, memory));
                }
            }
        }
    }
    false
}

mod rejects {
    use hytm::{ContentionManager, Path};

    use super::super::program::{Op, digest};
    use super::*;

    fn block(ops: Vec<Op>, end: End) -> Block {
        Block {
            start: Path::Optimistic,
            manager: ContentionManager::Backoff,
            ops,
            end,
        }
    }

    fn attempt<'c>(
        block: &'c Block,
        seen: &[u64],
        is_last: bool,
        span: Range<u64>,
    ) -> Vec<Attempt<'c>> {
        vec![Attempt {
            block,
            seen: seen.to_vec(),
            is_last,
            span,
        }]
    }

    #[test]
    fn write_skew() {
        let left = block(vec![Op::Read(0), Op::Write(1, 0)], End::Commit);
        let right = block(vec![Op::Read(1), Op::Write(0, 0)], End::Commit);
        let history = |seen| {
            vec![
                attempt(&left, &[0], true, 0..3),
                attempt(&right, &[seen], true, 1..2),
            ]
        };
        assert!(has_serial_order(&history(digest(&[0]))));
        assert!(!has_serial_order(&history(0)));
    }

    #[test]
    fn a_mixed_view_in_an_attempt_that_rolled_back() {
        let writer = block(vec![Op::Write(0, 0), Op::Write(1, 0)], End::Commit);
        let reader = block(vec![Op::Read(0), Op::Read(1), Op::Read(2)], End::Commit);
        let history = |seen: [u64; 2]| {
            vec![
                attempt(&writer, &[], true, 0..3),
                attempt(&reader, &seen, false, 1..2),
            ]
        };
        let new = digest(&[]);
        assert!(has_serial_order(&history([0, 0])) && has_serial_order(&history([new, new])));
        assert!(!has_serial_order(&history([0, new])));
    }

    #[test]
    fn a_read_of_an_aborted_write() {
        let reader = block(vec![Op::Read(0)], End::Commit);
        for (end, allowed) in [
            (End::Commit, true),
            (End::Abort, false),
            (End::Panic, false),
        ] {
            let writer = block(vec![Op::Write(0, 0)], end);
            let history = vec![
                attempt(&writer, &[], true, 0..3),
                attempt(&reader, &[digest(&[])], true, 1..2),
            ];
            assert_eq!(has_serial_order(&history), allowed);
        }
    }

    #[test]
    fn a_stale_read_after_the_writer_has_returned() {
        let writer = block(vec![Op::Write(0, 0)], End::Commit);
        let reader = block(vec![Op::Read(0)], End::Commit);
        let history = |span| {
            vec![
                attempt(&writer, &[], true, 0..2),
                attempt(&reader, &[0], true, span),
            ]
        };
        assert!(has_serial_order(&history(1..3)));
        assert!(!has_serial_order(&history(3..4)));
    }
}
