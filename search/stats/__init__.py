"""What both searches share: FDR, rescoring, protein inference and entrapment."""
