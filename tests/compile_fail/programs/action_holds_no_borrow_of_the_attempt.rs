use hytm::{TVar, Tx, TxResult};

fn print_later(tx: &mut Tx, var: &TVar<String>) -> TxResult<()> {
    let text = var.read(tx)?;
    tx.on_commit(move || println!("{text}"));
    Ok(())
}

fn main() {}
