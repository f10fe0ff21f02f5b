//! A write-back cache of the stopped process's memory, which also isolates its transactions.
//!
//! Invariants:
//!
//! 1. A transaction writes in place, and keeps a before-image of each line.
//! 2. An access first rolls back every other transaction that it conflicts with, so nobody sees
//!    uncommitted data. As on Intel CPUs, the later access wins.
//! 3. Only bytes that were written go back to the process, because the kernel may be writing
//!    their neighbours for a thread in a system call.

use std::collections::HashMap;
use std::ops::Range;

use super::PAGE;
use crate::linux::ptrace::Tid;
use crate::{AbortCause, Emulator};

const LINE: usize = 64;
const RECENT_PAGES: usize = 64;
/// How many transactions can be in flight: one for each bit of a `u8`.
const SLOTS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    Write,
}

#[derive(Clone, Copy, Default)]
struct Line {
    /// One bit for each slot.
    readers: u8,
    writer: u8,
    /// One bit for each byte that the process has yet to be given.
    dirty: u64,
    /// One bit for each byte that `writer` wrote.
    speculative: u64,
}

struct Page {
    start: u64,
    known_writable: bool,
    bytes: Box<[u8; PAGE]>,
    lines: Box<[Line; PAGE / LINE]>,
}

/// The lines that one transaction has used, each as a place in `pages` and a line of that page.
#[derive(Default)]
struct Footprint {
    in_use: bool,
    conflicted: bool,
    read: Vec<(usize, usize)>,
    written: Vec<(usize, usize, [u8; LINE])>,
}

pub(super) struct Memory {
    tid: Tid,
    read_capacity: usize,
    write_capacity: usize,
    pages: Vec<Page>,
    by_number: HashMap<u64, usize>,
    /// A direct-mapped cache of `by_number`.
    recent: [(u64, usize); RECENT_PAGES],
    footprints: [Footprint; SLOTS],
    /// The slot of the transaction, if any, that is making the accesses.
    pub actor: Option<usize>,
}

impl Memory {
    pub fn new(tid: Tid, settings: &Emulator) -> Self {
        Self {
            tid,
            read_capacity: settings.read_capacity,
            write_capacity: settings.write_capacity,
            pages: Vec::new(),
            by_number: HashMap::new(),
            recent: [(u64::MAX, 0); RECENT_PAGES],
            footprints: Default::default(),
            actor: None,
        }
    }

    /// Reads a little-endian number of up to 16 bytes.
    #[inline]
    pub fn load(&mut self, address: u64, size: usize) -> Result<u128, AbortCause> {
        let mut value = [0; 16];
        let mut done = 0;
        for (address, length) in pieces(address, size) {
            let (page, range) = self.claim(address, length, Access::Read)?;
            copy(&mut value[done..done + length], &self.pages[page].bytes[range]);
            done += length;
        }
        Ok(u128::from_le_bytes(value))
    }

    /// Writes the low `size` bytes of `value`: all of them, or on an error none.
    #[inline]
    pub fn store(&mut self, address: u64, size: usize, value: u128) -> Result<(), AbortCause> {
        for (address, length) in pieces(address, size).skip(1) {
            self.claim(address, length, Access::Write)?;
        }
        let mut value = &value.to_le_bytes()[..];
        for (address, length) in pieces(address, size) {
            let (page, range) = self.claim(address, length, Access::Write)?;
            let page = &mut self.pages[page];
            page.lines[range.start / LINE].dirty |= byte_mask(&range);
            copy(&mut page.bytes[range], &value[..length]);
            value = &value[length..];
        }
        Ok(())
    }

    /// Makes ready for an access within one line. Returns its page's place and its range there.
    #[inline]
    pub fn claim(
        &mut self,
        address: u64,
        length: usize,
        access: Access,
    ) -> Result<(usize, Range<usize>), AbortCause> {
        let (place, offset) = (self.page(address)?, address as usize % PAGE);
        let (range, number) = (offset..offset + length, offset / LINE);
        let page = &mut self.pages[place];
        if access == Access::Write && !page.known_writable {
            if !self.tid.write(&[(address, &page.bytes[offset..=offset])]) {
                return Err(AbortCause::Fault);
            }
            page.known_writable = true;
        }

        let own = self.actor.map_or(0, |slot| 1 << slot);
        let Line { readers, writer, .. } = page.lines[number];
        let rivals = !own & if access == Access::Write { readers | writer } else { writer };
        if rivals != 0 {
            self.defeat(rivals);
        }

        if let Some(slot) = self.actor {
            let (page, footprint) = (&mut self.pages[place], &mut self.footprints[slot]);
            let line = &mut page.lines[number];
            if access == Access::Write {
                if line.writer == 0 {
                    if footprint.written.len() == self.write_capacity {
                        return Err(AbortCause::Capacity);
                    }
                    footprint.written.push((place, number, page.bytes.as_chunks().0[number]));
                    line.writer = own;
                }
                line.speculative |= byte_mask(&range);
            } else if line.readers & own == 0 {
                if footprint.read.len() == self.read_capacity {
                    return Err(AbortCause::Capacity);
                }
                footprint.read.push((place, number));
                line.readers |= own;
            }
        }
        Ok((place, range))
    }

    #[inline]
    fn page(&mut self, address: u64) -> Result<usize, AbortCause> {
        let number = address / PAGE as u64;
        match self.recent[number as usize % RECENT_PAGES] {
            (recent, place) if recent == number => Ok(place),
            _ => self.fetch_page(number),
        }
    }

    #[cold]
    fn fetch_page(&mut self, number: u64) -> Result<usize, AbortCause> {
        let place = self.by_number.get(&number).copied().unwrap_or(self.pages.len());
        if place == self.pages.len() {
            let (start, mut bytes) = (number * PAGE as u64, Box::new([0; PAGE]));
            if self.tid.read(start, &mut *bytes) < PAGE {
                return Err(AbortCause::Fault);
            }
            let lines = Box::new([Line::default(); PAGE / LINE]);
            self.pages.push(Page { start, known_writable: false, bytes, lines });
            self.by_number.insert(number, place);
        }
        self.recent[number as usize % RECENT_PAGES] = (number, place);
        Ok(place)
    }

    #[cold]
    fn defeat(&mut self, rivals: u8) {
        for slot in (0..SLOTS).filter(|slot| rivals >> slot & 1 == 1) {
            self.roll_back(slot);
            self.footprints[slot].conflicted = true;
        }
    }

    /// Takes a slot for a new transaction, if one is free.
    pub fn open(&mut self) -> Option<usize> {
        let slot = self.footprints.iter().position(|footprint| !footprint.in_use)?;
        self.footprints[slot].in_use = true;
        Some(slot)
    }

    /// Frees a slot. Whatever has not been rolled back is thereby committed.
    pub fn close(&mut self, slot: usize) {
        self.release_lines(slot);
        (self.footprints[slot].in_use, self.footprints[slot].conflicted) = (false, false);
    }

    pub fn roll_back(&mut self, slot: usize) {
        for (place, number, before) in &self.footprints[slot].written {
            let page = &mut self.pages[*place];
            page.bytes.as_chunks_mut().0[*number] = *before;
            page.lines[*number].dirty |= page.lines[*number].speculative;
        }
        self.release_lines(slot);
    }

    fn release_lines(&mut self, slot: usize) {
        let footprint = &mut self.footprints[slot];
        for (place, number) in footprint.read.drain(..) {
            self.pages[place].lines[number].readers &= !(1 << slot);
        }
        for (place, number, _) in footprint.written.drain(..) {
            let line = &mut self.pages[place].lines[number];
            (line.writer, line.speculative) = (0, 0);
        }
    }

    /// Whether another thread's access has rolled this transaction back.
    pub fn conflicted(&self, slot: usize) -> bool {
        self.footprints[slot].conflicted
    }

    pub fn has_transactions(&self) -> bool {
        self.footprints.iter().any(|footprint| footprint.in_use)
    }

    pub fn lines_read(&self, slot: usize) -> usize {
        self.footprints[slot].read.len()
    }

    /// For each line written, the addresses from its first written byte to its last.
    pub fn lines_written(&self, slot: usize) -> impl Iterator<Item = Range<u64>> {
        self.footprints[slot].written.iter().map(|&(place, number, _)| {
            let page = &self.pages[place];
            let (start, mask) = (page.start + (number * LINE) as u64, page.lines[number].speculative);
            start + u64::from(mask.trailing_zeros())..start + u64::from(64 - mask.leading_zeros())
        })
    }

    /// Gives the process everything that has been written.
    pub fn flush(&mut self) {
        let mut runs = Vec::new();
        for page in self.pages.iter_mut().filter(|page| page.known_writable) {
            page.take_dirty(0..PAGE / LINE, &mut runs);
        }
        // This fails only for memory that has since been unmapped, or a process that has died.
        self.tid.write(&runs);
    }

    /// Gives the process a range from [`claim`](Self::claim), before the real CPU uses it.
    pub fn flush_range(&mut self, place: usize, range: &Range<usize>) {
        let (mut runs, number) = (Vec::new(), range.start / LINE);
        self.pages[place].take_dirty(number..number + 1, &mut runs);
        self.tid.write(&runs);
    }

    /// Reads a flushed range again, after the real CPU has written it.
    pub fn reload_range(&mut self, place: usize, range: Range<usize>) {
        let page = &mut self.pages[place];
        self.tid.read(page.start + range.start as u64, &mut page.bytes[range]);
    }
}

impl Page {
    fn take_dirty<'a>(&'a mut self, lines: Range<usize>, runs: &mut Vec<(u64, &'a [u8])>) {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for number in lines {
            let mut dirty = std::mem::take(&mut self.lines[number].dirty);
            while dirty != 0 {
                let skipped = dirty.trailing_zeros();
                let start = number * LINE + skipped as usize;
                let range = start..start + (dirty >> skipped).trailing_ones() as usize;
                dirty &= !byte_mask(&range);
                match ranges.last_mut() {
                    Some(last) if last.end == start => last.end = range.end,
                    _ => ranges.push(range),
                }
            }
        }
        runs.extend(ranges.into_iter().map(|it| (self.start + it.start as u64, &self.bytes[it])));
    }
}

/// Splits an access at line boundaries, into addresses and lengths.
#[inline]
pub(super) fn pieces(mut address: u64, mut size: usize) -> impl Iterator<Item = (u64, usize)> {
    std::iter::from_fn(move || {
        let (start, length) = (address, size.min(LINE - address as usize % LINE));
        (address, size) = (address.wrapping_add(length as u64), size - length);
        (length > 0).then_some((start, length))
    })
}

/// One bit for each byte of a non-empty range within a line.
#[inline]
fn byte_mask(range: &Range<usize>) -> u64 {
    u64::MAX >> (LINE - range.len()) << (range.start % LINE)
}

/// Spares the commonest size a call to `memcpy`.
#[inline]
fn copy(to: &mut [u8], from: &[u8]) {
    match from.len() {
        8 => to[..8].copy_from_slice(&from[..8]),
        _ => to.copy_from_slice(from),
    }
}
