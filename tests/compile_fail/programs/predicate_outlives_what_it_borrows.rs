use hytm::{Predicate, TCell};

fn main() {
    let cell = TCell::new(false);
    let _predicate = Predicate::new(|tx| cell.get(tx));
    drop(cell);
}
