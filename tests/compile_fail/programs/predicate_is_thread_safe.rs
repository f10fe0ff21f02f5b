use std::cell::Cell;

use hytm::Predicate;

fn main() {
    let flag = Cell::new(false);
    Predicate::new(|_| Ok(flag.get()));
}
