use hytm::Tx;

fn shorten<'short, 'long: 'short>(tx: &'short Tx<'long>) -> &'short Tx<'short> {
    tx
}

fn lengthen<'short, 'long: 'short>(tx: &'short Tx<'short>) -> &'short Tx<'long> {
    tx
}

fn main() {}
