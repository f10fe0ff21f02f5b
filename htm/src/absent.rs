//! Stand-ins for builds without RTM, where no transaction ever starts.

use crate::Status;

#[inline(always)]
pub(crate) unsafe fn begin() -> Result<(), Status> {
    Err(Status::from_bits(0))
}

pub(crate) unsafe fn end() {
    unreachable!("`end` in a build without RTM")
}

pub(crate) unsafe fn in_transaction() -> bool {
    unreachable!("`in_transaction` in a build without RTM")
}

pub(crate) unsafe fn abort(_code: u8) -> ! {
    unreachable!("`abort` in a build without RTM")
}
