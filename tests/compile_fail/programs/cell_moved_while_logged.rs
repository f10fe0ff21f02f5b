use hytm::{TCell, Tx, TxResult};

fn write_then_move<'t>(tx: &mut Tx<'t>, slot: &'t mut Option<TCell<u64>>) -> TxResult<()> {
    slot.as_ref().unwrap().set(tx, 1)?;
    *slot = None;
    Ok(())
}

fn main() {}
