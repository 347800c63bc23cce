"""A local broker and cluster, and the files that deploy the job elsewhere."""
