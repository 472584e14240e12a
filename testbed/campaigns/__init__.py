"""Campaigns: a link's sweep, measured point by point into a folder that survives anything."""

from testbed.campaigns.folder import CampaignFolder
from testbed.campaigns.plan import Plan
from testbed.campaigns.rescoring import replay_campaign
from testbed.campaigns.running import run_campaign

__all__ = ["CampaignFolder", "Plan", "replay_campaign", "run_campaign"]
