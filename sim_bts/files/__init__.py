"""Users' own files: site lists, drive tests and traffic traces, through one table reader."""
