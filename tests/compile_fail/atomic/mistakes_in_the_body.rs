use hytm::{TCell, atomic};

static HITS: TCell<u64> = TCell::new(0);

fn main() {
    let cell = TCell::new(0_u64);
    atomic!(|tx| {
        let value: bool = cell.get(tx)?;
        cell.set(tx, 1)?;
        HITS.set(tx, 1)?;
        Ok(value)
    });
    atomic!(|tx| MISSING.set(tx, 1));
}
