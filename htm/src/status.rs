//! What the CPU reports about an abort.

use std::fmt;

/// The status word of an aborted transaction.
///
/// | bits     | meaning                                  |
/// |----------|------------------------------------------|
/// | 0        | aborted by `xabort`                      |
/// | 1        | may succeed on retry                     |
/// | 2        | conflict with another thread             |
/// | 3        | too large for the CPU to track           |
/// | 4        | hit a debug breakpoint                   |
/// | 5        | aborted inside a nested transaction      |
/// | 24 to 31 | the operand of `xabort`, if bit 0 is set |
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status(u32);

/// Why a transaction aborted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// It called [`abort`](crate::abort) with this code.
    Explicit(u8),
    /// Another thread touched a cache line that it used.
    Conflict,
    /// It used more memory than the CPU can track.
    Capacity,
    /// None of those: an interrupt, a fault, a system call or a forbidden instruction.
    Unknown,
}

impl Status {
    const EXPLICIT: u32 = 1 << 0;
    const RETRY: u32 = 1 << 1;
    const CONFLICT: u32 = 1 << 2;
    const CAPACITY: u32 = 1 << 3;
    const CODE_SHIFT: u32 = 24;

    /// The status that the CPU reported as `bits` in EAX.
    #[inline]
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The word as the CPU reported it.
    #[inline]
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Whether the CPU thinks that another attempt may commit.
    #[inline]
    pub const fn may_retry(self) -> bool {
        self.0 & Self::RETRY != 0
    }

    /// The cause. Of several, the one least likely to go away on a retry.
    #[inline]
    pub const fn cause(self) -> Cause {
        if self.0 & Self::EXPLICIT != 0 {
            Cause::Explicit((self.0 >> Self::CODE_SHIFT) as u8)
        } else if self.0 & Self::CAPACITY != 0 {
            Cause::Capacity
        } else if self.0 & Self::CONFLICT != 0 {
            Cause::Conflict
        } else {
            Cause::Unknown
        }
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Status({:#010x}: {:?})", self.0, self.cause())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn documented_bits_give_their_cause() {
        for (bits, cause, may_retry) in [
            (0, Cause::Unknown, false),
            (0b11_0000, Cause::Unknown, false),
            (0b0110, Cause::Conflict, true),
            (0b1000, Cause::Capacity, false),
            (0b1110, Cause::Capacity, true),
            (0x0000_0001, Cause::Explicit(0), false),
            (0xFF00_0025, Cause::Explicit(255), false),
            (0x7F00_0004, Cause::Conflict, false),
        ] {
            let status = Status::from_bits(bits);
            assert_eq!((status.cause(), status.may_retry()), (cause, may_retry));
        }
    }
}
