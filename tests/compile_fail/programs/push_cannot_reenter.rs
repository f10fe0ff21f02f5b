use hytm::{TBucket, Tags, atomically};

fn main() {
    let (bucket, tags) = (TBucket::new(), Tags::default());
    atomically(|tx| {
        bucket.push_within_room(tx, tags, || {
            bucket.push_within_room(tx, tags, || true).is_ok()
        })
    });
}
