# DDL against a writer, a fold and a build. What it hides from the log is noticed at the next query.

permutation built write disable write_commits served ddl_commits exact maintained served
permutation built snapshot disable ddl_commits served snapshot_ends exact
permutation built written disable fold commits served ddl_commits exact maintained served
permutation built written fold disable ddl_commits commits exact maintained served
permutation build disable ddl_commits commits served

permutation built write truncate write_commits ddl_commits exact maintained served
permutation built written fold truncate commits ddl_commits exact maintained served
permutation built truncate write ddl_commits write_commits exact maintained served
permutation build truncate commits ddl_commits exact maintained served

permutation built write rewrite write_commits ddl_commits exact maintained served
permutation built written rewrite fold ddl_commits commits served

# The trigger stops logging a dropped column, and the synopsis that is left misses nothing.
permutation built build_wider commits written drop_column ddl_commits served written served maintained served
