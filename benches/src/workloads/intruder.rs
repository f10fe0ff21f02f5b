//! A network intrusion detector, shaped like STAMP's intruder: short transactions, half of them on
//! one hot queue and half on linked lists in a hash table.

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use crate::catalog::{Catalog, Workload};
use crate::harness::{Outcome, Plan, Rng, drain, expect, repeat};
use crate::memory::{GlobalLock, Memory, Transactional};

const FLOWS: usize = 2048;
const TABLE_SLOTS: usize = 2 * FLOWS;
const MAX_FRAGMENTS: usize = 16;
const FRAGMENT_BYTES: usize = 8;
/// Longer than a fragment, so that only a reassembled flow can show it.
const SIGNATURE: &[u8] = b"DROP TABLE";
const NONE: u64 = u64::MAX;

pub fn register(catalog: &mut Catalog) {
    let about = "take packets from a queue, reassemble their flows, and scan those for attacks";
    catalog.workloads.push(Workload {
        family: "apps",
        unit: "packet",
        ..Workload::new("intruder", about)
            .with(Intruder.contenders())
            .with([Intruder.on::<GlobalLock>()])
    });
}

struct Packet {
    flow: u64,
    position: usize,
    fragments: usize,
    bytes: [u8; FRAGMENT_BYTES],
}

/// Shuffled packets, and what a correct detector finds in them.
struct Trace {
    packets: Vec<Packet>,
    attacks: Vec<u64>,
    checksum: u64,
}

/// FNV-1a, which depends on the order of the bytes.
fn checksum(bytes: &[u8]) -> u64 {
    let mix = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
    bytes.iter().fold(0xCBF2_9CE4_8422_2325, mix)
}

impl Trace {
    fn generate() -> Self {
        let mut rng = Rng::new(0);
        let (mut packets, mut attacks, mut sum) = (Vec::new(), Vec::new(), 0_u64);
        for flow in 0..FLOWS as u64 {
            let fragments = 2 + rng.below(MAX_FRAGMENTS - 1);
            let letters = (0..fragments * FRAGMENT_BYTES).map(|_| b'a' + rng.below(26) as u8);
            let mut message: Vec<_> = letters.collect();
            if rng.below(10) == 0 {
                let at = rng.below(message.len() - SIGNATURE.len());
                message[at..][..SIGNATURE.len()].copy_from_slice(SIGNATURE);
                attacks.push(flow);
            }
            sum = sum.wrapping_add(checksum(&message));
            let pieces = message.as_chunks().0.iter().enumerate();
            packets.extend(pieces.map(|(position, &bytes)| Packet {
                flow,
                position,
                fragments,
                bytes,
            }));
        }
        rng.shuffle(&mut packets);
        Self {
            packets,
            attacks,
            checksum: sum,
        }
    }
}

/// The fragments of one flow that have arrived, as a list sorted by position.
struct Entry<M: Memory> {
    flow: M::Var,
    arrived: M::Var,
    first: M::Var,
}

struct Decoder<'a, M: Memory> {
    packets: &'a [Packet],
    /// For each packet, the next one in its flow's list.
    links: Vec<M::Var>,
    table: Vec<Entry<M>>,
}

impl<'a, M: Memory> Decoder<'a, M> {
    fn new(packets: &'a [Packet]) -> Self {
        let entry = |_| Entry {
            flow: M::var(NONE),
            arrived: M::var(0),
            first: M::var(NONE),
        };
        Self {
            packets,
            links: M::vars(packets.len(), NONE),
            table: (0..TABLE_SLOTS).map(entry).collect(),
        }
    }

    /// Finds or claims the flow's entry by linear probing. The table is never more than half full.
    fn entry<'t>(&'t self, tx: &mut M::Tx<'t>, flow: u64) -> Result<&'t Entry<M>, M::Stop> {
        let mut slot = checksum(&flow.to_le_bytes()) as usize;
        loop {
            let entry = &self.table[slot % TABLE_SLOTS];
            match M::get(&entry.flow, tx)? {
                NONE => return M::set(&entry.flow, tx, flow).map(|()| entry),
                owner if owner == flow => return Ok(entry),
                _ => slot = slot.wrapping_add(1),
            }
        }
    }

    /// Files a packet, and returns its flow's message if that is now complete.
    fn file<'t>(&'t self, tx: &mut M::Tx<'t>, index: usize) -> Result<Option<Vec<u8>>, M::Stop> {
        let packet = &self.packets[index];
        let entry = self.entry(tx, packet.flow)?;
        let mut link = &entry.first;
        let mut next = M::get(link, tx)?;
        for _ in 0..MAX_FRAGMENTS {
            if next == NONE || self.packets[next as usize].position > packet.position {
                break;
            }
            link = &self.links[next as usize];
            next = M::get(link, tx)?;
        }
        M::set(&self.links[index], tx, next)?;
        M::set(link, tx, index as u64)?;
        if M::add(&entry.arrived, tx, 1)? + 1 != packet.fragments as u64 {
            return Ok(None);
        }

        let length = packet.fragments * FRAGMENT_BYTES;
        let mut message = Vec::with_capacity(length);
        let mut next = M::get(&entry.first, tx)?;
        while next != NONE && message.len() < length {
            message.extend(self.packets[next as usize].bytes);
            next = M::get(&self.links[next as usize], tx)?;
        }
        Ok(Some(message))
    }
}

#[derive(Clone, Copy)]
struct Intruder;

impl Transactional for Intruder {
    fn run<M: Memory>(self, plan: &Plan) -> Outcome {
        let trace = Trace::generate();
        repeat(plan, || detect::<M>(plan, &trace))
    }
}

fn detect<M: Memory>(plan: &Plan, trace: &Trace) -> Outcome {
    let queue_head = CachePadded::new(M::var(0));
    let decoder = Decoder::<M>::new(&trace.packets);
    let attacks = Mutex::new(Vec::new());
    let run = drain(plan, |worker| {
        let index = M::atomically(&*queue_head, |head, tx| M::add(head, tx, 1)) as usize;
        let Some(packet) = trace.packets.get(index) else {
            return false;
        };
        if let Some(message) = M::atomically(&decoder, |decoder, tx| decoder.file(tx, index)) {
            worker.tally = worker.tally.wrapping_add(checksum(&message));
            if message.windows(SIGNATURE.len()).any(|w| w == SIGNATURE) {
                attacks.lock().push(packet.flow);
            }
        }
        true
    })?;
    let mut attacks = attacks.into_inner();
    attacks.sort_unstable();
    expect("the checksum of all flows", run.tally(), trace.checksum)?;
    expect("the list of attacks", &attacks, &trace.attacks)?;
    Ok(run.sample)
}
