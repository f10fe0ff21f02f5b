use hytm::TCell;

fn shorten<'a>(cell: &'a TCell<&'static str>) -> &'a TCell<&'a str> {
    cell
}

fn main() {}
