# A first build against a writer, which never waits while the builder's transaction is open.

# The writer commits before the build's snapshot, or after it, when the builder's commit catches up.
permutation write write_commits build commits served
permutation write build write_commits commits served
permutation build write write_commits commits served
permutation build write write_commits vacuum commits served

# The builder's commit waits for a writer that began before or after its snapshot.
permutation write build commits(*) write_commits served
permutation build write commits(*) write_commits served

# A reader whose snapshot is older than the build has no synopsis.
permutation snapshot build write write_commits commits exact snapshot_ends served

# A second synopsis needs more columns logged. The first stays tracked throughout, and if that is rolled back.
permutation built written write build_wider served write_commits served commits served
permutation built written snapshot build_wider write write_commits commits served snapshot_ends served
permutation built written build_wider write write_commits rolls_back served

# A build that replaces a tracked synopsis needs no lock at all.
permutation built write build commits served write_commits served
