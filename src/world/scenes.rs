//! Generated scenes and random tasks.
