use hytm::{TVar, atomically};

fn main() {
    let var = TVar::new(String::new());
    let mut escaped = None;
    atomically(|tx| {
        escaped = Some(var.read(tx)?);
        Ok(())
    });
}
