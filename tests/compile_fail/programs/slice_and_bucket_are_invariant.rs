use hytm::{TBucket, TSlice};

type Any = for<'a> fn(&'a u8);
type Static = fn(&'static u8);

fn slice(variable: &TSlice<Any>) -> &TSlice<Static> {
    variable
}

fn bucket(variable: &TBucket<Any>) -> &TBucket<Static> {
    variable
}

fn main() {}
