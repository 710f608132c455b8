-- Do nothing. Redis refuses a script that is flagged as writing whenever it would refuse a write:
-- on a replica, without enough replicas, or after a disk error. So this costs no sync to disk.
return 1
