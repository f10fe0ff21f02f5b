use hytm::TVar;

fn main() {
    let text = String::new();
    TVar::new(&text);
}
