use hytm::{Atomic, atomic};

fn main() {
    atomic!();
    atomic!(Atomic::new(), |_| Ok(()), 3);
    atomic!(|_| { let = 1; Ok(()) });
}
