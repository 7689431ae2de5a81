mod bench;
mod captures;
mod links;
mod pacing;
mod socket;
