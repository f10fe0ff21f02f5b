use hytm::TSlots;

fn narrow(slots: &TSlots<for<'a> fn(&'a u8)>) -> &TSlots<fn(&'static u8)> {
    slots
}

fn main() {}
