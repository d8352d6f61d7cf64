"""Copy a title or a course from a server into a library: find what an address holds, choose its files, fetch them."""
