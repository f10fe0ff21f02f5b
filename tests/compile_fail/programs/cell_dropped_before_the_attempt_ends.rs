use hytm::{TCell, atomically};

fn main() {
    atomically(|tx| {
        let local = TCell::new(0);
        local.set(tx, 1)
    });
}
