use std::cell::Cell;
use std::sync::Mutex;

use hytm::TVar;

static LOCK: Mutex<()> = Mutex::new(());

fn main() {
    TVar::new(Cell::new(0_u8));
    TVar::new(LOCK.lock().unwrap());
}
