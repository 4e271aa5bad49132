"""What a fit keeps on disk: configs, checkpoint folders and result folders."""
