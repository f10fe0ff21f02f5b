use hytm::atomic;

fn main() {
    atomic!();
    atomic!(hytm::Atomic::new(), |_| Ok(()), 3);
    atomic!(|_| { let = 1; Ok(()) });
}
