"""Robust, clustered and HAC covariances."""
