//! Leads a thread to reserve variables. No public API shows a reservation, so this looks at the record.

use hytm::{Atomic, Path, TCell};
use hytm_stm::Record;

/// The site at which reservations are made. It then runs without logs for as long as it can.
pub const HOME: Atomic = match str::from_utf8(&NAME) {
    Ok(name) => Atomic::new().start(Path::Optimistic).name(name),
    Err(_) => unreachable!(),
};

/// A thread adapts to a site by the address of its name. A literal could have several.
static NAME: [u8; 4] = *b"home";

pub fn is_reserved<T: Copy>(cell: &TCell<T>) -> bool {
    let record = std::ptr::from_ref(cell).with_addr(cell.address());
    // SAFETY: a cell's address is that of its record, which lies inside it.
    unsafe { &*record.cast::<Record>() }.is_reserved()
}

/// Repeats `commit`, a block at [`HOME`] that writes `cell`, until this thread has reserved that.
pub fn reserve_by(cell: &TCell<u64>, commit: impl Fn()) {
    while !is_reserved(cell) {
        commit();
    }
    // Past the next review, which is where the site drops its logs.
    (0..600).for_each(|_| commit());
}

/// Has this thread reserve `cells`. Their values stay as they are.
pub fn reserve(cells: &[&TCell<u64>]) {
    let acquire = || HOME.run(|tx| cells.iter().try_for_each(|cell| cell.acquire(tx)));
    reserve_by(cells[cells.len() - 1], || acquire().unwrap());
    assert!(cells.iter().all(|cell| is_reserved(cell)));
}
