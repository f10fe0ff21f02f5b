use hytm::{TCell, atomic};

fn main() {
    atomic!(|tx| {
        let cell = TCell::new(0);
        let value = cell.get(tx)?;
        cell.set(tx, value)
    });
}
