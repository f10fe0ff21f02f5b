//! What a block does when it runs alone.

use super::program::{Op, VARIABLES, digest, is_odd};

pub type Memory = [u64; VARIABLES];

/// Applies `ops` to `memory`, and appends what they read to `seen`.
pub fn run(ops: &[Op], memory: &mut Memory, seen: &mut Vec<u64>) {
    for op in ops {
        match *op {
            Op::Read(variable) => seen.push(memory[variable]),
            Op::Write(variable, salt) => memory[variable] = digest(seen) ^ salt,
            Op::Swap(variable, salt) => {
                let old = std::mem::replace(&mut memory[variable], digest(seen) ^ salt);
                seen.push(old);
            }
            Op::Clear(variable) => memory[variable] = 0,
            Op::Nested(ref inner) => run_or_else(inner, &[], memory, seen),
            Op::OrElse(ref first, ref second) => run_or_else(first, second, memory, seen),
            Op::Become(_) | Op::Pause => {}
        }
    }
}

fn run_or_else(first: &[Op], second: &[Op], memory: &mut Memory, seen: &mut Vec<u64>) {
    let before = *memory;
    run(first, memory, seen);
    if is_odd(seen) {
        *memory = before;
        run(second, memory, seen);
    }
}
