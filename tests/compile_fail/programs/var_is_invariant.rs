use hytm::TVar;

// Both types are `'static`, and the first is a subtype of the second.
fn widen(var: TVar<for<'a> fn(&'a str)>) -> TVar<fn(&'static str)> {
    var
}

fn main() {}
