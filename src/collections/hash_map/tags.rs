//! A byte of each entry's hash, so that a lookup loads only the entry that it is likely to want.

/// More would make the tags of a large map too many to stay in the cache.
const WORDS: usize = 6;
const ONES: u64 = u64::from_ne_bytes([1; 8]);
const LOW_BITS: u64 = ONES * 0x7F;

/// How many entries of a bucket can have a tag. Any beyond them have to be looked at one by one.
pub const TAGGED: usize = 8 * WORDS - 1;

/// Never zero, which is the tag of an entry that has been removed or was never there.
#[derive(Clone, Copy)]
pub struct Tag(u8);

impl Tag {
    /// For an entry beyond the tagged ones.
    pub const ANY: Self = Self(1);

    /// Takes the top bits, since the low ones choose the bucket.
    #[inline(always)]
    pub fn of(hash: u64) -> Self {
        Self(((hash >> 56) as u8).max(1))
    }
}

/// The tag of entry `index` is byte `index / WORDS` of word `index % WORDS`. The last byte is
/// non-zero if there are entries with no tag.
#[derive(Clone, Copy, Default)]
pub struct Tags([u64; WORDS]);

impl Tags {
    #[inline(always)]
    fn byte(&self, index: usize) -> u8 {
        (self.0[index % WORDS] >> (index / WORDS * 8)) as u8
    }

    #[inline(always)]
    fn set_byte(&mut self, index: usize, byte: u8) {
        let change = u64::from(self.byte(index) ^ byte);
        self.0[index % WORDS] ^= change << (index / WORDS * 8);
    }

    /// Enters the entry at `index`, which is the last.
    #[inline]
    pub fn add(&mut self, index: usize, tag: Tag) {
        self.set_byte(index.min(TAGGED), tag.0);
    }

    /// Marks a tagged entry as removed.
    #[inline]
    pub fn remove(&mut self, index: usize) {
        self.set_byte(index, 0);
    }

    /// The tag of an entry, unless it has been removed or lies beyond the tagged ones.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Tag> {
        (index < TAGGED && self.is_live(index)).then(|| Tag(self.byte(index)))
    }

    /// Whether the entry at `index`, which exists, has not been removed.
    #[inline]
    pub fn is_live(&self, index: usize) -> bool {
        self.byte(index.min(TAGGED)) != 0
    }

    /// How many entries are live, with all the untagged ones counting as one.
    #[inline]
    pub fn count(&self) -> usize {
        8 * WORDS - self.positions(0).0.count_ones() as usize
    }

    /// The entries with this tag.
    #[inline(always)]
    pub fn matching(&self, tag: Tag) -> Positions {
        self.positions(tag.0)
    }

    #[inline(always)]
    fn positions(&self, byte: u8) -> Positions {
        let mut found = 0;
        for (offset, word) in self.0.iter().enumerate() {
            let difference = word ^ (ONES * u64::from(byte));
            // The top bit of each byte that is zero.
            let equal = !(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
            found |= equal >> (7 - offset);
        }
        Positions(found)
    }
}

/// A set of indices, with bit `8 * byte + word` for each.
pub struct Positions(u64);

impl Iterator for Positions {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let bit = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(bit / 8 * WORDS + bit % 8)
    }
}
