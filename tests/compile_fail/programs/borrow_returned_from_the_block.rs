use hytm::{TVar, atomically};

fn main() {
    let var = TVar::new(String::new());
    let _escaped: &String = atomically(|tx| var.read(tx));
}
