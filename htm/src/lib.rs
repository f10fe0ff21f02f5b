//! Intel RTM instructions, detection and abort status. Internal to `hytm`.
